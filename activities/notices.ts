// Tells the log, the metrics and `onParked` of a parking. A notice that fails is retried by a workflow of its own.
import { Context } from '@temporalio/activity';
import { LRUCache } from 'lru-cache';
import { startOnce } from '../client/runs/runs';
import { forLog } from '../core/format/errors/own-fields';
import type { Report } from '../core/format/stored/dead-letter';
import type { Notice, Notices } from '../core/format/stored/publish';
import { PUBLISH_WORKFLOW } from '../core/format/stored/run';
import { contained } from '../core/operation/listeners';
import { observers } from '../core/run/observers';
import { digest } from '../core/runtime/ids';
import { pack, unpack } from '../core/runtime/pack';
import { eachAtMost } from '../core/runtime/timers';
import { keepingAlive, lastHeartbeat, notYet } from './current-activity';
import type { WorkerContext } from './worker-context';

export interface Parked<
  Known = Pick<Report, 'operation' | 'key' | 'reason' | 'error' | 'group' | 'attempts' | 'labels'>,
> {
  id: string;
  letter: Known;
}

/** The parking itself waits for a first try, so that is short. */
const FIRST_TRY_MS = 5000;
const LATER_TRY_MS = 30_000;
const NOTICES_AT_ONCE = 200;
const RUNS_REMEMBERED = 10_000;
const reported = new LRUCache<string, true>({ max: RUNS_REMEMBERED });

/** A local activity runs again when its workflow task is replayed, and a parking must be counted once. */
function isNews(runId: string): boolean {
  if (reported.has(runId)) return false;
  reported.set(runId, true);
  return true;
}

function logAndCount({ connection, operations }: WorkerContext, parked: Parked[]): void {
  const groups = new Map<string, { first: Parked; count: number }>();
  for (const each of parked) {
    const { operation, reason, group } = each.letter;
    const { first = each, count = 0 } = groups.get(group) ?? {};
    groups.set(group, { first, count: count + 1 });
    // Anyone can start a workflow of any type, so only known names become labels.
    for (const observer of observers) observer.parked(operations.has(operation) ? operation : '(unknown)', reason);
  }
  for (const { first, count } of groups.values()) {
    const { operation, key, reason, error, attempts } = first.letter;
    const fields = {
      operation,
      key,
      attempt: attempts.at(-1)?.attempt ?? 0,
      reason,
      error: { ...forLog(error), stack: undefined },
    };
    connection.settings.logger.error(
      { ...fields, deadLetterId: first.id, count: count > 1 ? count : undefined },
      'parked',
    );
  }
}

function ownerOf(worker: WorkerContext, { to, event }: Notice): Pick<WorkerContext, 'onParked'> | undefined {
  return to === 'worker' ? worker : worker.operations.get(event.operation)?.definition;
}

function noticesOf(worker: WorkerContext, parked: Parked[], again: boolean): Notice[] {
  return parked.flatMap(({ id, letter: { operation, key, reason, error } }) => {
    const event = { id, operation, key, reason, error, again };
    const notices: Notice[] = [
      { to: 'operation', event },
      { to: 'worker', event },
    ];
    return notices.filter((notice) => ownerOf(worker, notice)?.onParked);
  });
}

/** Resolves to whether the hook has had it. A worker that does not know the operation leaves it to another. */
async function send(worker: WorkerContext, notice: Notice, timeoutMs: number): Promise<boolean> {
  const owner = ownerOf(worker, notice);
  const { operation, key } = notice.event;
  if (!owner) return false;
  return contained(
    worker.connection.settings.logger,
    { operation, key },
    'onParked',
    () => owner.onParked?.(notice.event),
    timeoutMs,
  );
}

/** Safe to repeat: `name` tells a repeat of this parking. */
export async function tellOfParking(
  worker: WorkerContext,
  parked: Parked[],
  { again, name }: { again: boolean; name: string },
): Promise<void> {
  if (isNews(name)) logAndCount(worker, parked);
  let notices = noticesOf(worker, parked, again);
  // Many would outlast the activity that parks them, which would then begin again.
  if (parked.length === 1) {
    const sent = await Promise.all(notices.map((notice) => send(worker, notice, FIRST_TRY_MS)));
    notices = notices.filter((_notice, index) => !sent[index]);
  }
  if (notices.length === 0) return;
  const argument: Notices = { taskQueue: worker.connection.settings.taskQueue, notices: pack(notices) };
  await startOnce(worker.connection, PUBLISH_WORKFLOW, `publish/${digest(['notices', name], 32)}`, {
    args: [argument],
    // Only a batch parks many at once, and its events have no subject.
    labels: parked[0]?.letter.labels,
  });
}

/** Temporal retries it until all are sent. Its heartbeats say which have been. */
export async function sendNotices(worker: WorkerContext, given: Notices): Promise<void> {
  const { heartbeat } = Context.current();
  const notices = unpack(given.notices);
  const sent = lastHeartbeat<number[]>() ?? [];
  const unsent = [...notices.entries()].filter(([index]) => !sent.includes(index));
  const sendAll = (): Promise<unknown> =>
    eachAtMost(NOTICES_AT_ONCE, unsent, async ([index, notice]) => {
      if (!worker.stopping.aborted && (await send(worker, notice, LATER_TRY_MS))) sent.push(index);
    });
  await keepingAlive(sendAll, () => sent);
  if (sent.length === notices.length) return;
  heartbeat(sent);
  throw notYet('NoticesLeft', `${notices.length - sent.length} calls of onParked have yet to succeed`);
}
