import { randomUUID } from 'node:crypto';
import { globalHandlers } from '@temporalio/worker/lib/workflow/vm-shared';
import { connect, defineOperation, startWorker } from 'dogged';
import { until } from 'dogged/testing';
import { z } from 'zod';
import { atEnd, stopAtEnd } from './cleanup';
import { untilCount } from './progress';
import { startSteadyTemporal } from './steady-temporal';

export class BankError extends Error {}

export function unique(prefix) {
  return `${prefix}-${randomUUID().slice(0, 8)}`;
}

export const Order = z.object({ id: z.string(), cents: z.number().int().optional() });

/** An operation keyed by `id`, with short waits. Workflow ids are shared by all tests, so its name is unique. */
export function operation(fields = {}) {
  return defineOperation({
    name: unique('op'),
    input: Order,
    key: (order) => order.id,
    retry: { maxAttempts: 3, delay: 10 },
    run: () => 'ok',
    reconcileLag: 0,
    ...fields,
  });
}

export function failing(message = 'the bank is down', hints = {}) {
  return () => {
    throw Object.assign(new BankError(message), hints);
  };
}

export function recordingLogger() {
  const lines = [];
  const at = (level) => (fields, message) => lines.push({ level, message, ...fields });
  return { lines, debug: () => undefined, info: at('info'), warn: at('warn'), error: at('error') };
}

export async function clientFor(options) {
  const client = await connect(options);
  atEnd(() => client.close());
  return client;
}

/**
 * A thread for a worker's workflows takes half a second of CPU to start, and the tests start hundreds. Workers in child
 * processes still have one. The SDK's hook for stack-trace queries is left out, since here it would slow every promise.
 */
function workflowsOnThisThread() {
  globalHandlers.setPromiseHook = () => undefined;
  return { debugMode: true };
}

/** A worker on a task queue of its own, and a separate client. */
export async function serve(operations, { taskQueue = unique('queue'), ...options } = {}) {
  const logger = recordingLogger();
  const temporal = { ...workflowsOnThisThread(), ...options.temporal };
  const worker = stopAtEnd(await startWorker({ operations, taskQueue, logger, ...options, temporal }));
  const { address, uiUrl, dataConverter } = options;
  const client = await clientFor({ taskQueue, logger, address, uiUrl, dataConverter });
  return { worker, client, taskQueue, logs: logger.lines, letters: client.deadLetters };
}

/** For operations with fixed names, whose ids an earlier test run may have taken on servers that stay up. */
export async function serveOnOwnTemporal(operations, options = {}) {
  const { address, uiUrl } = stopAtEnd(await startSteadyTemporal());
  return serve(operations, { address, uiUrl, ...options });
}

export function rejectionOf(promise) {
  return promise.then(
    (value) => Promise.reject(new Error(`expected a rejection, and got ${JSON.stringify(value)}`)),
    (error) => error,
  );
}

/** Makes so many at once. */
export function times(count, make) {
  return Promise.all(Array.from({ length: count }, (_, index) => make(index)));
}

export async function collect(iterable) {
  const all = [];
  for await (const item of iterable) all.push(item);
  return all;
}

/** The open dead letters, once visibility shows this many. */
export async function parked(client, count, filter = {}) {
  let open;
  await untilCount(count, async () => (open = await collect(client.deadLetters.list(filter))).length, { everyMs: 400 });
  return open;
}

/** Runs an input that is expected to fail, and gives its dead letter's id. */
export async function park(client, op, input) {
  return (await rejectionOf(client.execute(op, input))).deadLetterId;
}

export function attemptsMade(client, id, count) {
  return until(
    async () => {
      const status = await client.status(id);
      // With a worker that is slow to answer, the attempts come from history, and the wait is not known.
      const isAnswered = !status.waitingFor?.startsWith('a worker on');
      return status.state === 'waiting' && status.attempts.length === count && isAnswered && status;
    },
    { everyMs: 200 },
  );
}

export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}
