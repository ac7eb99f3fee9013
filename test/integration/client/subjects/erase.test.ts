import { randomBytes } from 'node:crypto';
import { on } from 'dogged';
import { until } from 'dogged/testing';
import { z } from 'zod';
import { stopAtEnd } from '../../../support/cleanup';
import { comesTo, Purchase, purchase } from '../../../support/customers';
import { CHECKOUTS, LOST_REPLY } from '../../../support/desk';
import { bridgeFor, drained, events, readTopic, topicWith } from '../../../support/kafka';
import { holdersOf } from '../../../support/namespace';
import { dogged } from '../../../support/processes';
import { startSteadyTemporal } from '../../../support/steady-temporal';
import { collect, failing, gate, operation, park, parked, rejectionOf, serve, unique } from '../../../support/temporal';
import { hasNoOpenRun } from '../../../support/waits';

let address;
beforeAll(async () => ({ address } = stopAtEnd(await startSteadyTemporal())));

/** A customer whose street is nobody else's. */
function newCustomer() {
  const [customer, street] = [unique('customer'), unique('Rue Haute')];
  return { customer, street, order: (id, more = {}) => ({ id, customer, address: street, ...more }) };
}

const erase = (client, subject, more = {}) => client.erase({ subject, by: 'privacy', ...more });
const keysOf = (rows) => rows.map(({ key }) => key).sort();
const hasKeys = (client, subject, count) => comesTo(async () => (await client.find({ subject })).length, count);

test.concurrent(
  'after an erasure no history or memo in the namespace has the address, and no key runs again',
  async () => {
    const { customer, street, order } = newCustomer();
    const [calls, told] = [[], []];
    const op = purchase({
      onOutcome: ({ id }) => void told.push(id),
      listeners: [{ onOpen: ({ key }) => calls.push(key) }],
    });
    const { client, letters } = await serve([op], { address });
    const other = newCustomer();
    await client.execute(op, other.order('kept', { cents: 1 }));
    const othersLetter = await park(client, op, other.order('kept-too'));

    await client.execute(op.name, order('by-name', { cents: 1 }));
    await letters.redrive(await park(client, op, order('patched')), { patch: { cents: 1, address: `${street} 2` } });
    await letters.discard(await park(client, op, order('discarded')));
    await client.start(op, order('cancelled'), { delay: '1h' });
    await client.start(op, order('cancelled', { cents: 2 }), { delay: '1h', replace: true });
    await client.cancel(`${op.name}/cancelled`, { discard: true });
    await park(client, op, order('second-card'));
    await client.execute(op, order('second-card', { cents: 3 }), { replace: 'unless-done' });
    await rejectionOf(client.settle(op, 'patched', { value: `paid again from ${street}` }));
    const [answer] = await parked(client, 1, { reason: 'contradicted' });
    await letters.discard(answer.id);
    // One bulk change has both customers, and a proposal that never ran has a copy too.
    const inBulk = await letters.get(await park(client, op, order('in-bulk')));
    const transform = (input) => ({ ...input, address: `${input.address} bis`, cents: 1 });
    const proposal = await letters.redriveAll([inBulk], { patch: transform, by: 'support', needsApproval: true });
    await proposal.cancel();
    await proposal.result();
    await (await letters.redriveAll([inBulk, await letters.get(othersLetter)], { patch: transform })).result();
    await hasNoOpenRun(client, op);
    await hasKeys(client, customer, 7);

    const before = await holdersOf(client, street);
    expect(new Set(before.map((id) => id.split('/')[0]))).toEqual(new Set([op.name, 'dlq', 'outcome', 'bulk']));
    const dry = await until(() =>
      erase(client, customer, { dryRun: true }).then((plan) => plan.kept.length === 0 && plan),
    );
    expect(await holdersOf(client, street)).toEqual(expect.arrayContaining(before));
    const result = await erase(client, customer, { note: 'request 14' });
    expect([keysOf(result.erased), result.kept]).toEqual([keysOf(dry.erased), []]);
    expect(keysOf(result.erased)).toEqual([
      'by-name',
      'cancelled',
      'discarded',
      'in-bulk',
      'patched',
      'patched',
      'second-card',
    ]);
    expect(result.beyondReach.join()).toMatch(/logs.*archival/);
    await comesTo(() => holdersOf(client, street), []);
    await comesTo(() => holdersOf(client, customer), []);
    expect(await holdersOf(client, 'request 14')).toEqual([expect.stringMatching(/^erasure\//)]);
    expect(await client.find({ subject: customer })).toEqual([]);
    expect(await letters.get(othersLetter)).toMatchObject({
      state: 'resolved',
      input: { address: `${other.street} bis` },
    });
    expect(await client.status(`${op.name}/kept`)).toMatchObject({ state: 'succeeded' });

    calls.length = 0;
    for (const options of [{}, { inline: 1 }, { replace: true }, { replace: 'unless-done' }])
      for (const id of ['patched', 'discarded'])
        expect(await rejectionOf(client.execute(op, order(id, { cents: 1 }), options))).toMatchObject({
          name: 'KeyConflictError',
          message: expect.stringContaining('has been erased'),
        });
    expect((await rejectionOf(client.settle(op, 'patched', { value: street }))).message).toContain('has been erased');
    expect((await rejectionOf(client.cancel(`${op.name}/patched`))).message).toContain('has been erased');
    expect(await client.history(op, 'patched')).toMatchObject({ state: 'erased', events: [] });
    expect(await holdersOf(client, street)).toEqual([]);
    expect((await rejectionOf(client.execute(op.name, order('by-name', { cents: 1 })))).name).toBe('KeyConflictError');
    expect(calls).toEqual([]);
    await comesTo(async () => keysOf(await collect(client.outcomes({ since: '1h' }))), ['kept', 'kept-too']);
  },
  300_000,
);

test.concurrent(
  'what is open, pending or in doubt is kept and named, and goes once it has ended',
  async () => {
    const { customer, street, order } = newCustomer();
    let isHookUp = false;
    const run = ({ id, cents }, context) => {
      if (id === 'pending') return context.pending({ timeout: '1h' });
      return cents ? 'paid' : failing('no', id.includes('doubt') ? LOST_REPLY : { status: 402 })();
    };
    const op = purchase({ run, onOutcome: ({ key }) => (key !== 'untold' || isHookUp ? undefined : failing()()) });
    const dropping = purchase({ run, deadLetter: false });
    const { client, letters } = await serve([op, dropping], { address });
    await client.execute(op, order('done', { cents: 1 }));
    await client.execute(op, order('untold', { cents: 1 }));
    await client.execute(op, order('pending'), { until: 'pending' });
    await client.start(op, order('terminated'), { delay: '1h' });
    await client.temporal.workflow.getHandle(`${op.name}/terminated`).terminate();
    await letters.discard(await park(client, op, order('discarded-in-doubt')));
    await rejectionOf(client.execute(dropping, order('dropped-in-doubt')));
    await rejectionOf(client.execute(dropping, order('dropped')));
    const open = await park(client, op, order('parked'));
    const proposed = await letters.get(await park(client, op, order('proposed')));
    const proposal = await letters.redriveAll([proposed], {
      patch: { address: street },
      by: 'support',
      needsApproval: true,
    });
    await letters.discard(proposed.id);
    await hasKeys(client, customer, 9);
    await until(async () => (await letters.bulks()).length === 1);

    const { erased, kept } = await erase(client, customer);
    expect(keysOf(erased)).toEqual(['done', 'dropped']);
    expect(Object.fromEntries(kept.map(({ key, why }) => [key, why]))).toEqual({
      pending: 'its run has not ended',
      untold: 'its outcome has yet to be told',
      terminated: expect.stringContaining('may have acted'),
      'discarded-in-doubt': expect.stringContaining('in doubt'),
      'dropped-in-doubt': expect.stringContaining('in doubt'),
      parked: expect.stringContaining('dead letter is open'),
      proposed: expect.stringContaining(proposal.id),
    });
    expect(await letters.get(open)).toMatchObject({ input: { address: street } });

    isHookUp = true;
    await Promise.all([client.settle(op, 'pending', { value: 'paid' }), letters.discard(open), proposal.cancel()]);
    const later = [];
    await until(async () => later.push(...(await erase(client, customer)).erased) === 4, { timeoutMs: 180_000 });
    expect(keysOf(later)).toEqual(['parked', 'pending', 'proposed', 'untold']);
  },
  300_000,
);

test.concurrent(
  'a record that comes again after an erasure is parked, and is not run, by an inline route too',
  async () => {
    const { customer, street, order } = newCustomer();
    const calls = [];
    const op = purchase({ listeners: [{ onOpen: ({ key }) => calls.push(key) }] });
    const { client, letters } = await serve([op], { address });
    const topic = await topicWith(events(1, () => order('1')));
    const bridge = await bridgeFor(client, { topic, operation: op, inline: 1 });
    await letters.discard((await parked(client, 1))[0].id);
    await readTopic(`${topic}_dlq`, 1);
    await bridge.stop();
    await hasKeys(client, customer, 1);
    expect(await holdersOf(client, street)).toContainEqual(expect.stringMatching(/^publish\//));

    const { kept, beyondReach } = await erase(client, customer);
    expect([kept, beyondReach.slice(0, 2)]).toEqual([[], [`the Kafka topic ${topic}`, `the Kafka topic ${topic}_dlq`]]);
    await comesTo(() => holdersOf(client, street), []);
    await drained(await bridgeFor(client, { topic, operation: op, inline: 1 }, { groupId: unique('again') }));
    expect(await parked(client, 1)).toMatchObject([{ reason: 'conflict', subject: customer }]);
    expect(calls).toEqual(['1']);
  },
  300_000,
);

test.concurrent(
  "a checkout that has ended goes with its steps; one that is open keeps them, and another customer's stays",
  async () => {
    const { customer, street, order } = newCustomer();
    const charge = purchase();
    const refund = purchase({
      input: z.any(),
      key: undefined,
      tenant: undefined,
      subject: ({ input }) => input.customer,
      run: () => 'refunded',
    });
    const forSomeoneElse = purchase({ subject: () => 'someone else' });
    const { client, taskQueue } = await serve([charge, refund, forSomeoneElse], { address, workflowsPath: CHECKOUTS });
    const checkout = (id, steps, more = {}) =>
      client.temporal.workflow.start('inSteps', {
        taskQueue,
        workflowId: `${customer}-${id}`,
        args: [steps, order(id, { cents: 1, ...more })],
      });
    await rejectionOf((await checkout('undone', [[charge.name, { undo: refund.name }], ['refuse']])).result());
    const open = await checkout('open', [[charge.name], ['hang']], { address: 'elsewhere' });
    const shared = await checkout('shared', [[charge.name], [forSomeoneElse.name]], { address: 'elsewhere' });
    await shared.result();
    await comesTo(
      async () => (await client.find({ subject: customer })).map(({ state }) => state),
      Array(4).fill('succeeded'),
    );

    const { erased, kept } = await erase(client, customer);
    expect(erased.map(({ operation }) => operation).sort()).toEqual(
      [charge.name, charge.name, refund.name, 'inSteps'].sort(),
    );
    expect(kept).toEqual([
      expect.objectContaining({ key: 'open', why: `it is a step of ${open.workflowId}, which has not ended` }),
      { id: shared.workflowId, why: expect.stringContaining('a workflow of your own') },
    ]);
    await comesTo(() => holdersOf(client, street), []);
    const story = await client.history(forSomeoneElse, 'shared');
    expect(story.parent.events.filter(({ type }) => type === 'step').map(({ other }) => other.state)).toEqual([
      'no longer kept',
      'succeeded',
    ]);
  },
  300_000,
);

test.concurrent(
  'a step and its undo are kept together, so that a refund is never forgotten alone',
  async () => {
    const { customer, order } = newCustomer();
    const charge = purchase({ onOutcome: ({ key }) => (key === 'untold' ? failing()() : undefined) });
    const run = ({ input }) => (input.id === 'stuck' ? failing()() : 'refunded');
    const refund = purchase({
      input: z.any(),
      key: undefined,
      tenant: undefined,
      subject: ({ input }) => input.customer,
      run,
    });
    const { client, taskQueue } = await serve([charge, refund], { address, workflowsPath: CHECKOUTS });
    for (const id of ['untold', 'stuck']) {
      const args = [[[charge.name, { undo: refund.name }], ['refuse']], order(id, { cents: 1 })];
      await rejectionOf(
        client.temporal.workflow.execute('inSteps', { taskQueue, workflowId: `${customer}-${id}`, args }),
      );
    }
    await hasKeys(client, customer, 4);
    const { erased, kept } = await erase(client, customer);
    expect([erased, kept.length]).toEqual([[], 4]);
    expect(await client.history(charge, 'untold')).toMatchObject({ state: 'undone' });
  },
  300_000,
);

test.concurrent(
  'an inner call is kept while its outer run may ask for it again, and that run is named',
  async () => {
    const { customer, order } = newCustomer();
    const { open, opened } = gate();
    const inner = purchase({ key: undefined });
    const outer = operation({
      timeout: '10 min',
      run: () => client.execute(inner, order('1', { cents: 1 })).then(() => opened),
    });
    const { client } = await serve([inner, outer], { address });
    const running = await client.start(outer, { id: '1' });
    await comesTo(async () => (await client.find({ subject: customer })).map(({ state }) => state), ['succeeded']);
    expect((await erase(client, customer)).kept[0].why).toContain(`it was called inside ${running.id}`);
    open();
    await running.result();
    expect(await erase(client, customer)).toMatchObject({
      erased: [{ operation: inner.name }],
      kept: [{ id: running.id }],
    });
  },
  300_000,
);

test.concurrent(
  'the pieces of a large value go too, and so does a notice that onParked had refused',
  async () => {
    const { customer, street, order } = newCustomer();
    const large = () => `${street} ${randomBytes(600_000).toString('base64')}`;
    let notices = 0;
    const op = purchase({
      input: Purchase.extend({ scan: z.string() }),
      recover: [on(Error, large)],
      onOutcome: () => undefined,
      onParked: () => (notices++ === 0 ? failing()() : undefined),
    });
    const { client, letters } = await serve([op], { address });
    await letters.discard((await client.execute(op, order('1', { scan: large() }))).deadLetterId);
    await until(() => notices > 1);
    await hasKeys(client, customer, 1);
    expect((await holdersOf(client, street)).map((id) => id.split('/')[0])).toEqual(
      expect.arrayContaining(['held', 'publish']),
    );
    await until(async () => (await erase(client, customer)).kept.length === 0, { timeoutMs: 180_000 });
    await comesTo(() => holdersOf(client, street), []);
  },
  300_000,
);

test.concurrent(
  'an erasure whose caller is cut off goes on, and two at once do no harm',
  async () => {
    const { customer, street, order } = newCustomer();
    const op = purchase();
    const { client, taskQueue } = await serve([op], { address });
    const twice = newCustomer();
    for (const id of ['1', '2', '3']) await client.execute(op, order(id, { cents: 1 }));
    await client.execute(op, twice.order('4', { cents: 1 }));
    await Promise.all([hasKeys(client, customer, 3), hasKeys(client, twice.customer, 1)]);
    const flags = ['--address', address, '--task-queue', taskQueue];
    const dry = await dogged(['erase', customer, '--dry-run', ...flags]).ended;
    expect([dry.code, dry.stdout]).toEqual([0, expect.stringContaining('3 would be erased, and 0 kept')]);
    expect((await dogged(['erase', customer, ...flags]).ended).stderr).toContain('add --yes');

    const dying = await serve([], { address, taskQueue });
    await dying.worker.stop();
    const service = dying.client.temporal.workflowService;
    const { deleteWorkflowExecution } = service;
    let deletions = 0;
    service.deleteWorkflowExecution = (request) =>
      deletions++ === 0 ? deleteWorkflowExecution.call(service, request) : Promise.reject(new Error('killed'));
    expect((await rejectionOf(erase(dying.client, customer))).message).toBe('killed');
    expect(deletions).toBeGreaterThan(1);
    await until(async () => (await holdersOf(client, street)).length === 0, { everyMs: 2000, timeoutMs: 180_000 });

    const both = await Promise.all([
      erase(client, twice.customer),
      dogged(['erase', twice.customer, '--yes', '--json', ...flags]).ended,
    ]);
    expect([...both[0].kept, ...JSON.parse(both[1].stdout).kept]).toEqual([]);
    await comesTo(() => holdersOf(client, twice.street), []);
  },
  300_000,
);
