// `replace: 'unless-done'` takes over a key whose calls have moved no money, and no other.
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { answering, bug, declined, isPendingAfter, lostReply, ONCE, paid, pending } from '../../support/answers';
import { dogged } from '../../support/processes';
import { attemptsMade, gate, operation, park, rejectionOf, serve, times } from '../../support/temporal';
import { waitsFor } from '../../support/waits';

const UNLESS_DONE = { replace: 'unless-done' };
const [CARD_1, CARD_2] = [1, 2].map((cents) => ({ id: 'a', cents }));
const DUNNING = { retry: { maxAttempts: 2, delay: '1d' } };

/** Each way in which a key may be held after its first call has failed. */
const HOLDERS = [
  [
    'a run in its wait',
    DUNNING,
    (client, op) => client.start(op, CARD_1).then(({ id }) => attemptsMade(client, id, 1)),
  ],
  ['a dead letter', { retry: ONCE }, (client, op) => park(client, op, CARD_1)],
  ['a failed run', { retry: ONCE, deadLetter: false }, (client, op) => park(client, op, CARD_1)],
];

async function shop(run, fields, hold) {
  const op = operation({ run, ...fields });
  const app = await serve([op]);
  await hold(app.client, op);
  return { ...app, op, secondCard: (card = CARD_2) => app.client.execute(op, card, UNLESS_DONE) };
}

describe.each(HOLDERS)('from %s', (_holder, fields, hold) => {
  test.concurrent('a second card after a decline has a new key, and history tells of both', async () => {
    const run = answering(declined, paid);
    const { client, op, secondCard } = await shop(run, fields, hold);
    expect([await secondCard(), run.keys()]).toMatchObject([{ value: 'paid', attempts: [{ attempt: 1 }] }, [0, 1]]);
    const story = await until(async () => {
      const { state, events } = await client.history(op, 'a');
      const types = events.map(({ type }) => type).filter((type) => /started|attempt|replaced|succeeded/.test(type));
      return types.length >= 5 && [state, types];
    });
    expect(story).toEqual(['succeeded', ['started', 'attempt', 'replaced', 'attempt', 'succeeded']]);
    await client.settle(op, 'a', { error: new Error('declined') });
    await expect(secondCard({ id: 'a', cents: 3 })).rejects.toThrow('cannot be taken over: it has succeeded');
    expect((await secondCard()).value).toBe('paid');
  });

  test.concurrent('after an unclear error it goes on under the old key', async () => {
    const run = answering(bug, paid);
    await (await shop(run, fields, hold)).secondCard();
    expect(run.keys()).toEqual([0, 0]);
  });

  test.concurrent(
    'after a doubt it is refused until reconcile clears it, and what reconcile finds stands',
    async () => {
      const [run, reconcile] = [answering(lostReply, paid), jest.fn()];
      const { client, op, secondCard } = await shop(run, { ...fields, reconcile }, hold);
      reconcile.mockImplementation(lostReply);
      await expect(secondCard()).rejects.toMatchObject({ name: 'KeyConflictError', message: /may have acted/ });
      reconcile.mockImplementation(() => ({ value: 'card 1' }));
      await expect(secondCard()).rejects.toThrow('it has succeeded');
      expect([(await client.execute(op, CARD_1)).value, run.keys()]).toEqual(['card 1', [0]]);
    },
  );

  test.concurrent('of several cards at once, one pays', async () => {
    const run = answering(declined, paid);
    const { client, op } = await shop(run, fields, hold);
    await times(4, (index) => client.execute(op, { id: 'a', cents: 10 + index }, UNLESS_DONE).catch(() => undefined));
    expect([(await client.status(`${op.name}/a`)).state, run.keys()]).toEqual(['succeeded', [0, 1]]);
  });
});

test.concurrent('a refusal leaves the run in the wait that it was in', async () => {
  const run = answering(lostReply, paid);
  const { client, op, secondCard } = await shop(run, ...HOLDERS[0].slice(1));
  await expect(secondCard()).rejects.toThrow('may have acted');
  const { nextAttemptAt } = await attemptsMade(client, `${op.name}/a`, 1);
  expect([Date.parse(nextAttemptAt) - Date.now() > 86_000_000, run.keys()]).toEqual([true, [0]]);
});

test.concurrent('it cuts off no call, and waits for reconcileLag', async () => {
  const [calling, answered] = [gate(), gate()];
  const signals = [];
  const slow = (_order, { signal }) => (signals.push(signal), calling.open(), answered.opened.then(lostReply));
  const [run, reconcile] = [answering(slow, paid), jest.fn()];
  const { client, op, secondCard } = await shop(run, { ...DUNNING, reconcile, reconcileLag: '1h' }, (each, own) =>
    each.start(own, CARD_1),
  );
  await calling.opened;
  const second = secondCard();
  await until(async () => (await client.temporal.workflow.getHandle(`${op.name}/a`).query('takeovers')).isWeighing);
  answered.open();
  await waitsFor(client, `${op.name}/a`, /reconcile/);
  reconcile.mockReturnValue({ error: 'declined' });
  await client.retryNow(`${op.name}/a`);
  expect([(await second).value, signals[0].aborted, run.keys()]).toEqual(['paid', false, [0, 1]]);
});

test.concurrent('a pending card is taken over only once it has failed', async () => {
  const run = answering(pending, paid);
  const hold = (client, op) => client.start(op, CARD_1).then(({ id }) => isPendingAfter(client, id, run, 1));
  const { client, op, secondCard } = await shop(run, DUNNING, hold);
  await expect(secondCard()).rejects.toThrow('has yet to answer');
  expect(await client.execute(op, CARD_1, { ...UNLESS_DONE, until: 'pending' })).toMatchObject({ status: 'pending' });
  await client.settle(op, 'a', { error: 'declined' });
  expect([(await secondCard()).value, run.keys()]).toEqual(['paid', [0, 1]]);
});

test.concurrent(
  'it closes the dead letter, tells of no discard, and a card that is tried again has a key of its own',
  async () => {
    const [run, told] = [answering(declined, declined, paid), []];
    const fields = { retry: ONCE, onOutcome: ({ status }) => told.push(status) };
    const { letters, op, secondCard, taskQueue } = await shop(run, fields, HOLDERS[1][2]);
    const { deadLetterId } = await rejectionOf(secondCard());
    expect([deadLetterId, (await letters.get(deadLetterId)).input]).toEqual([`dlq/${op.name}/a`, CARD_2]);
    const flags = ['--key', 'a', '--input', JSON.stringify(CARD_1), '--replace', 'unless-done', '--wait'];
    expect((await dogged(['start', op.name, ...flags, '--task-queue', taskQueue]).ended).code).toBe(0);
    await until(() => told.length === 3);
    expect([run.keys(), told, await letters.get(deadLetterId)]).toMatchObject([
      [0, 1, 2],
      ['parked', 'parked', 'succeeded'],
      { state: 'discarded', audit: [{}, { action: 'replace' }] },
    ]);
  },
);

test.concurrent.each([
  ['a cancel', {}, ({ client, op }) => client.cancel(`${op.name}/a`), 'someone has cancelled it'],
  ['a discard', {}, ({ letters, op }) => letters.discard(`dlq/${op.name}/a`), 'its dead letter has been closed'],
  ['a fallback', { recover: [on(Error, paid)] }, () => undefined, 'its fallback has run'],
  [
    'a late payment',
    { deadLetter: false },
    ({ client, op }) => rejectionOf(client.settle(op, 'a', { value: 'late' })),
    'was paid',
  ],
])('it is refused after %s', async (_title, fields, act, why) => {
  const run = answering(declined, paid);
  const app = await shop(run, { retry: ONCE, ...fields }, (client, op) =>
    client.execute(op, CARD_1).catch(() => undefined),
  );
  await act(app);
  await expect(app.secondCard()).rejects.toThrow(why);
  expect(run.keys()).toEqual([0]);
});

test.concurrent('a card that is booked for later, and then replaced, does not go back to a used key', async () => {
  const run = answering(declined, paid);
  const { client, op } = await shop(run, ...HOLDERS[1].slice(1));
  await client.start(op, CARD_2, { ...UNLESS_DONE, delay: '1h' });
  await client.execute(op, CARD_1, { replace: true });
  expect(run.keys()).toEqual([0, 1]);
});
