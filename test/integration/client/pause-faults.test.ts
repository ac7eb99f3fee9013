import { until } from 'dogged/testing';
import { dataConverter } from '../../fixtures/codec';
import { linkTo } from '../../support/slow-link';
import { clientFor, operation, serve, unique } from '../../support/temporal';
import { hasPassed, pauseHasTakenHold, waitsFor } from '../../support/waits';

const isHeld = (client, id) => waitsFor(client, id, /resumed|read the pauses/);

test.concurrent(
  "a process that starts while Temporal's answers take 2.5 s makes no call of a paused operation",
  async () => {
    const run = jest.fn();
    const op = operation({ run });
    const { client, taskQueue } = await serve([op]);
    await client.pause(op);
    const link = await linkTo(process.env.TEMPORAL_ADDRESS);
    const connecting = clientFor({ taskQueue, address: link.address });
    await until(() => link.answers > 0, { everyMs: 1 });
    link.delayMs = 2500;
    const { id } = await (await connecting).start(op, { id: 'a' }, { inline: 1 });
    await isHeld(client, id);
    expect(run).not.toHaveBeenCalled();
  },
);

test.concurrent(
  'a worker whose codec cannot read the pauses makes no call; readiness tells that from old knowledge',
  async () => {
    const run = jest.fn();
    const [op, taskQueue] = [operation({ run }), unique('queue')];
    const client = await clientFor({ taskQueue, dataConverter });
    await client.pause(op);
    const [codec] = dataConverter.payloadCodecs;
    const state = { isBroken: true };
    const decode = (payloads, context) =>
      state.isBroken && context?.workflowId.startsWith('dogged.pauses')
        ? Promise.reject(new Error('no key'))
        : codec.decode(payloads);
    const { worker } = await serve([op], { taskQueue, dataConverter: { payloadCodecs: [{ ...codec, decode }] } });
    await isHeld(client, (await client.start(op, { id: 'a' })).id);
    expect(await worker.health()).toMatchObject({
      ready: false,
      problems: [expect.stringMatching(/never been read.*no key/)],
    });
    state.isBroken = false;
    await until(async () => (await worker.health()).ready);
    state.isBroken = true;
    await client.pause('another');
    await until(async () => /calls go by those of/.test((await worker.health()).problems[0]));
    expect(run).not.toHaveBeenCalled();
  },
);

test.concurrent('an outage is learnt once, and a pause that comes just after it is obeyed', async () => {
  const run = jest.fn(() => 'ok');
  const op = operation({ run });
  const { client, taskQueue } = await serve([op]);
  const link = await linkTo(process.env.TEMPORAL_ADDRESS);
  const asked = [];
  const interceptors = {
    workflow: [{ describe: (input, next) => (asked.push(input.workflowExecution.workflowId), next(input)) }],
  };
  const caller = await clientFor({ taskQueue, address: link.address, interceptors });
  link.cut();
  // Together they outlast the time for which what is known of the pauses is trusted.
  for (const id of 'abcde') await caller.execute(op, { id }, { inline: 1 }).then(() => hasPassed(500));
  expect(asked.filter((id) => id.startsWith(op.name))).toEqual([`${op.name}/a`]);
  link.mend();
  await until(() => caller.paused());
  await client.pause(op);
  await pauseHasTakenHold();
  await isHeld(client, (await caller.start(op, { id: 'f' }, { inline: 1 })).id);
  expect(run).toHaveBeenCalledTimes(5);
});

test.concurrent('pauses that are made together just as their workflow is begun anew are all kept', async () => {
  const taskQueue = unique('queue');
  const clients = await Promise.all([0, 1, 2, 3].map(() => clientFor({ taskQueue })));
  await clients[0].pause('first');
  const handle = clients[0].temporal.workflow.getHandle(`dogged.pauses/${taskQueue}`);
  for (let count = 0; count < 200; count++) await handle.signal('change', 'junk');
  await Promise.all(clients.map((client, index) => client.pause(`op-${index}`)));
  expect((await clients[0].paused()).map(({ operation }) => operation).sort()).toEqual([
    'first',
    'op-0',
    'op-1',
    'op-2',
    'op-3',
  ]);
  expect((await handle.describe()).historyLength).toBeLessThan(20);
});
