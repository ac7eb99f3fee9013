import { startWorker } from 'dogged';
import { attemptsMade, failing, operation, rejectionOf, serve, unique } from '../../support/temporal';

afterEach(() => {
  for (const name of Object.keys(process.env)) if (name.startsWith('DOGGED_RETRY_')) delete process.env[name];
});

test('the environment wins over the configuration, and a run in flight keeps its policy', async () => {
  const op = operation({ name: 'chargeCard', run: failing() });
  const first = await serve([op], { retry: { chargeCard: { maxAttempts: 2, delay: '1h' } } });
  const inFlight = await first.client.start(op, { id: unique('old') });
  await attemptsMade(first.client, inFlight.id, 1);
  await first.worker.stop();

  process.env.DOGGED_RETRY_CHARGE_CARD_MAX_ATTEMPTS = '5';
  const { client } = await serve([op], { taskQueue: first.taskQueue, retry: { chargeCard: { maxAttempts: 4 } } });
  expect((await rejectionOf(client.execute(op, { id: unique('new') }))).attempts).toHaveLength(5);
  await client.retryNow(inFlight.id);
  expect((await rejectionOf(inFlight.result())).attempts).toHaveLength(2);
});

test.each([
  [
    { DOGGED_RETRY_CHARGE_MAX_ATTEMPTS: 'five' },
    {},
    'charge (set by DOGGED_RETRY_CHARGE_MAX_ATTEMPTS): retry.maxAttempts is "five"',
  ],
  [{ DOGGED_RETRY_CHRAGE_DELAY: '1s' }, {}, 'DOGGED_RETRY_CHRAGE_DELAY names no operation and field'],
  [{}, { chrage: {} }, 'retry.chrage names no operation; the operations are charge'],
  [{}, { charge: { multiplier: 0 } }, 'retry.multiplier is 0'],
])('%j with %j stops the start-up', async (variables, retry, message) => {
  Object.assign(process.env, variables);
  await expect(startWorker({ operations: [operation({ name: 'charge' })], retry })).rejects.toThrow(message);
});

test.each([
  [{ name: 'a/b' }, 'an operation\'s name is "a/b"'],
  [{ input: {} }, 'input is {}; it must be a zod schema'],
  [{ timeout: 0 }, 'timeout is 0'],
  [{ breaker: { failureRate: 50 } }, 'breaker.failureRate is 50'],
  [{ retries: 3 }, 'has no field "retries"'],
])('a definition with %j is refused', (fields, message) => {
  expect(() => operation(fields)).toThrow(message);
});
