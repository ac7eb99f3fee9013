import { findCounted } from '../client/dead-letters/find';
import { countOpenRuns, operationsWithOpenRuns } from '../client/runs/open-runs';
import { recordError } from '../core/format/errors/error-record';
import type { Census } from '../core/format/stored/census';
import { eachAtMost } from '../core/runtime/timers';
import type { WorkerContext } from './worker-context';

type Counts = NonNullable<Census['counts']>;

/** Less than the activity's own timeout, which would have it begun again with nothing said. */
const COUNT_WITHIN_MS = 5 * 60_000;

async function countRuns({ connection }: WorkerContext): Promise<Counts['openRuns']> {
  return eachAtMost(1, [...(await operationsWithOpenRuns(connection)).keys()], async (operation) => ({
    operation,
    count: await countOpenRuns(connection, operation, Date.now()),
  }));
}

async function countDeadLetters({ connection, stopping }: WorkerContext): Promise<Counts['deadLetters']> {
  const open = new Map<string, Counts['deadLetters'][number]>();
  const untilMs = Date.now() + COUNT_WITHIN_MS;
  for await (const { operation: name, reason, parkedAt, count: more } of findCounted(connection, {})) {
    if (stopping.aborted || Date.now() > untilMs) throw new Error('the count was cut off');
    // Anyone can start a workflow of any name, and a label must not grow with those.
    const operation = reason === 'unknown-operation' ? '(unknown)' : name;
    const { count = 0, oldestMs = Infinity } = open.get(operation) ?? {};
    open.set(operation, { operation, count: count + more, oldestMs: Math.min(oldestMs, Date.parse(parkedAt)) });
  }
  return [...open.values()];
}

export async function takeCensus(worker: WorkerContext): Promise<Census> {
  const operations = [...worker.operations.keys()];
  try {
    return { operations, counts: { openRuns: await countRuns(worker), deadLetters: await countDeadLetters(worker) } };
  } catch (error) {
    const { logger } = worker.connection.settings;
    if (!worker.stopping.aborted) logger.warn({ error: recordError(error) }, 'cannot count runs and dead letters');
    return { operations };
  }
}
