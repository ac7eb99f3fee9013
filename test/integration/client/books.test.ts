import { on } from 'dogged';
import { simulate, until } from 'dogged/testing';
import { comesTo, purchase } from '../../support/customers';
import { CHECKOUTS } from '../../support/desk';
import { bridgeFor, drained, events, topicWith } from '../../support/kafka';
import { dogged } from '../../support/processes';
import { collect, failing, operation, park, parked, rejectionOf, serve } from '../../support/temporal';
import { hasNoOpenRun, hasPassed } from '../../support/waits';

const of = (id, more = {}) => ({ id, customer: 'ada', shop: 'north', ...more });
const statusesOf = async (outcomes) => (await collect(outcomes)).map(({ key, status }) => `${key} ${status}`).sort();

test.concurrent(
  'each outcome has its time, error, author, subject and tenant, and the list agrees with the hook',
  async () => {
    const told = new Map();
    const onOutcome = (outcome) => void told.set(outcome.key, outcome);
    const [op, dropping, recovering] = [{}, { deadLetter: false }, { recover: [on(Error, () => 'by post')] }].map(
      (more) => purchase({ onOutcome, ...more }),
    );
    const { client, letters, taskQueue, worker } = await serve([op, dropping, recovering], {
      workflowsPath: CHECKOUTS,
    });
    const since = new Date(Date.now() - 1000);
    const why = { by: 'finance', note: '=1+1' };
    await client.execute(op.name, of('paid', { cents: 1 }));
    await client.temporal.workflow.execute('oneStep', {
      taskQueue,
      workflowId: `oneStep/${op.name}`,
      args: [op.name, of('step', { cents: 1 })],
    });
    await park(client, op, of('parked'));
    await letters.redrive(await park(client, op, of('redriven')), { patch: { cents: 1 }, ...why });
    await rejectionOf(letters.redrive(await park(client, op, of('again')), why));
    await letters.resolve(await park(client, op, of('resolved')), { value: 'by phone', ...why });
    await letters.discard(await park(client, op, of('discarded')), why);
    for (const [id, discard] of [
      ['cancelled', false],
      ['cancelled-away', true],
    ])
      await client.cancel((await client.start(op, of(id), { delay: '1h' })).id, { discard, ...why });
    await park(client, op, of('second-card'));
    await client.execute(op, of('second-card', { cents: 1 }), { replace: 'unless-done' });
    await client.execute(op, of('disputed', { cents: 1 }));
    await rejectionOf(client.settle(op, 'disputed', { error: new Error('charged back') }));
    await rejectionOf(client.execute(dropping, of('dropped')));
    await client.execute(recovering, of('recovered'));
    await rejectionOf(
      client.temporal.workflow.execute(op.name, {
        taskQueue,
        workflowId: `${op.name}-foreign`,
        args: [of('paid', { cents: 2 })],
      }),
    );

    const wanted = [
      'again parked',
      'cancelled parked',
      'cancelled-away discarded',
      'discarded discarded',
      'disputed contradicted',
      'dropped discarded',
      'paid succeeded',
      'parked parked',
      'recovered recovered',
      'redriven resolved',
      'resolved resolved',
      'second-card succeeded',
      'step succeeded',
    ];
    await comesTo(() => statusesOf(told.values()), wanted);
    await comesTo(() => statusesOf(client.outcomes({ since })), wanted);
    const error = { type: 'BankError', status: 402, code: 'card_declined', subcode: 'insufficient_funds' };
    expect(told.get('parked')).toMatchObject({ error, subject: 'ada', tenant: 'north' });
    expect([told.get('parked').error.stack, told.get('paid').error, told.get('paid').by]).toEqual([
      undefined,
      undefined,
      undefined,
    ]);
    for (const key of ['redriven', 'again', 'resolved', 'discarded', 'cancelled', 'cancelled-away'])
      expect(told.get(key)).toMatchObject(why);

    await worker.stop();
    for (const { at, ...listed } of await collect(client.outcomes({ since }))) {
      const { id: _id, at: toldAt, ...outcome } = told.get(listed.key);
      expect(listed).toEqual(outcome);
      for (const time of [at, toldAt])
        expect(Date.parse(time) >= since && Date.parse(time) <= Date.now() + 1000).toBe(true);
    }
    expect(await statusesOf(client.outcomes({ since, operation: dropping }))).toEqual(['dropped discarded']);
    expect(await statusesOf(client.outcomes({ since, tenant: 'south' }))).toEqual([]);
    expect(await statusesOf(client.outcomes({ since, subject: 'ada', tenant: 'north' }))).toEqual(wanted);
    const { stdout } = await dogged(['outcomes', '--since', '1h', '--format', 'csv', '--task-queue', taskQueue]).ended;
    expect(stdout.trim().split('\r\n')).toHaveLength(wanted.length + 1);
    expect(stdout).toMatch(
      /"discarded","discarded","[^"]+Z","ada","north",.*"card_declined","insufficient_funds","finance","","'=1\+1"/,
    );
  },
  300_000,
);

test.concurrent('a key is listed for the time in which it ended, with the outcome that it has by now', async () => {
  const op = purchase();
  const { client, letters } = await serve([op]);
  const mark = () => hasPassed(20).then(() => new Date());
  const since = await mark();
  const id = await park(client, op, of('mended'));
  await client.execute(op, of('early', { cents: 1 }));
  const middle = await mark();
  await letters.redrive(id, { patch: { cents: 1 } });
  await client.execute(op, of('late', { cents: 1 }));
  await comesTo(() => statusesOf(client.outcomes({ since: middle })), ['late succeeded', 'mended resolved']);
  expect(await statusesOf(client.outcomes({ since, until: middle }))).toEqual(['early succeeded', 'mended resolved']);

  const keptFor = /keeps a run for (.+) after it/.exec(
    (await rejectionOf(collect(client.outcomes({ since: '400d' })))).message,
  )[1];
  expect(await statusesOf(client.outcomes({ since: keptFor }))).toHaveLength(3);
  for (const [filter, words] of [
    [{}, 'since is undefined'],
    [{ since: '1h', until: '2h' }, 'later than since'],
    [{ since: '1h', key: '1' }, 'key'],
  ])
    expect((await rejectionOf(collect(client.outcomes(filter)))).message).toContain(words);
});

test.concurrent('a dead letter that a patch has moved is listed as discarded once, under its new key', async () => {
  const op = purchase();
  const { client, letters } = await serve([op]);
  const id = await park(client, op, of('old'));
  await rejectionOf(letters.redrive(id, { patch: { id: 'new' } }));
  await letters.discard(id);
  await comesTo(() => statusesOf(client.outcomes({ since: '1h' })), ['new discarded', 'old parked']);
});

test.concurrent(
  "a batch's events have those fields in the hook, and a list that would lack them is refused",
  async () => {
    const told = [];
    const op = operation({
      retry: { maxAttempts: 1 },
      run: ({ cents }) => cents ?? failing('no', { status: 402 })(),
      onOutcome: (outcome) => void told.push(outcome),
    });
    const { client, letters } = await serve([op]);
    await drained(
      await bridgeFor(client, {
        topic: await topicWith(events(2)),
        operation: op,
        batch: true,
        deadLetterTopic: false,
      }),
    );
    const [first, second] = await parked(client, 2);
    await (await letters.redriveAll([first], { patch: { cents: 1 }, by: 'Sam' })).result();
    await (await letters.discardAll([second], { by: 'Kim' })).result();
    await until(() => told.length === 4);
    const at = expect.stringMatching(/Z$/);
    expect(told.filter(({ key }) => key === first.key)).toMatchObject([
      { status: 'parked', at, error: { status: 402 } },
      { status: 'resolved', at, by: 'Sam' },
    ]);
    expect(told.findLast(({ key }) => key === second.key)).toMatchObject({ status: 'discarded', at, by: 'Kim' });
    await hasNoOpenRun(client, op);
    for (const filter of [{}, { operation: op }])
      expect((await rejectionOf(collect(client.outcomes({ since: '1h', ...filter })))).message).toContain(
        'a batch have no runs',
      );
    expect(await collect(client.outcomes({ since: '1h', operation: 'another' }))).toEqual([]);
  },
);

test('simulate calls onParked as a worker does, and tells onOutcome the same fields', async () => {
  const [parkings, told] = [[], []];
  const op = purchase({ onParked: (event) => parkings.push(event), onOutcome: (outcome) => told.push(outcome) });
  await simulate(op, of('paid', { cents: 1 }));
  expect(parkings).toEqual([]);
  await simulate(op, of('declined'));
  await simulate(op, of('disputed', { cents: 1 }), { settle: [{ after: '1d', error: new Error('charged back') }] });
  expect(parkings).toMatchObject([
    { id: `dlq/${op.name}/declined`, key: 'declined', reason: 'exhausted', error: { status: 402 }, again: false },
    { id: expect.stringContaining('disputed~conflict-'), reason: 'contradicted' },
  ]);
  expect(told[1]).toMatchObject({
    status: 'parked',
    at: expect.any(String),
    error: { subcode: 'insufficient_funds' },
    subject: 'ada',
    tenant: 'north',
  });
});
