// Listeners hear of a run from its start, however its first attempt goes.
import { until } from 'dogged/testing';
import { listen } from '../../support/http';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { dogged } from '../../support/processes';
import { clientFor, failing, operation, Order, serve, unique } from '../../support/temporal';
import { DOOMED } from '../../support/times';

const FAILS_ONCE = ['onOpen 1', 'onError 1', 'onSuccess 2', 'onClose 2'];

function heardOperation(fields) {
  const heard = [];
  const hear = (hook) => [hook, ({ attempt }) => heard.push(`${hook} ${attempt}`)];
  const listeners = [Object.fromEntries(['onOpen', 'onError', 'onSuccess', 'onClose'].map(hear))];
  const untilClosed = () => until(() => heard.at(-1)?.startsWith('onClose') && heard);
  return { op: operation({ ...fields, listeners }), untilClosed };
}

describe.each([
  ['a run of its own', undefined],
  ['an event of a batch', true],
])('onOpen comes first for %s', (_, batch) => {
  test.concurrent('whose first worker was lost without having called it', async () => {
    const { op, untilClosed } = heardOperation();
    const taskQueue = unique('queue');
    let called = false;
    const env = {
      BANK_URL: await listen(() => (called = true)),
      OPERATION: op.name,
      DOGGED_TASK_QUEUE: taskQueue,
      ...DOOMED,
    };
    const firstWorker = dogged(['worker', '--config', 'test/fixtures/bank.config.js'], { env });
    await bridgeFor(await clientFor({ taskQueue }), { topic: await topicWith(events(1)), operation: op, batch });
    await until(() => called);
    await firstWorker.end('SIGKILL');
    await serve([op], { taskQueue });
    expect(await untilClosed()).toEqual(FAILS_ONCE);
  });

  test.concurrent("whose first attempt fails in the schema's refinement", async () => {
    let isDown = true;
    const input = Order.refine(async () => (isDown ? failing('the database is down')() : true));
    const { op, untilClosed } = heardOperation({ input, retry: { backoff: () => ((isDown = false), 10) } });
    const { client } = await serve([op]);
    await bridgeFor(client, { topic: await topicWith(events(1)), operation: op, batch });
    expect(await untilClosed()).toEqual(FAILS_ONCE);
  });
});
