import { failing, operation, rejectionOf, serve } from '../../support/temporal';

test("a cancel during a fast start's attempt allows no other, though the worker's clock leaves no wait", async () => {
  const run = jest.fn(() => client.cancel(`${op.name}/a`).then(failing()));
  const op = operation({ run, fastStart: true });
  const other = operation();
  const { client } = await serve([op, other]);
  // The worker compares its clock with Temporal's now, and not again.
  await client.execute(other, { id: 'a' });
  const trueNow = Date.now;
  const clock = jest.spyOn(Date, 'now').mockImplementation(() => trueNow() - 20_000);
  const { reason } = await rejectionOf(client.execute(op, { id: 'a' })).finally(() => clock.mockRestore());
  expect([reason, run.mock.calls.length]).toEqual(['cancelled', 1]);
});
