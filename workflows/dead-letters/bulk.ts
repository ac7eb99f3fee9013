// A bulk redrive or discard. It signals each dead letter and is signalled back, so a slow redrive holds no worker slot.
import {
  CancellationScope,
  condition,
  continueAsNew,
  defineQuery,
  defineSignal,
  getExternalWorkflowHandle,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import {
  type ActionRequest,
  type Bulk,
  type BulkItem,
  type BulkProgress,
  type BulkReply,
  MOST_PROBLEMS,
  selectionId,
} from '../../core/format/stored-dead-letter';
import { QUERIES, SIGNALS } from '../../core/format/stored-run';
import { historyIsLong, local } from '../activity-proxies';
import { isReply } from './requests';

/** A terminated dead letter never replies, so those that are slow are asked again this often. */
const ASK_AGAIN_MS = 300_000;
/** A server may stretch a short timer to a second, and the rate makes up for no more than that. */
const CATCH_UP_MS = 1000;
const LONG_HISTORY = 1500;

/** A batch takes a place among the redrives under way for each so many of its events. */
const EVENTS_A_PLACE = 100;

function eventsOf({ inFlight, eventsInFlight }: Bulk): number[] {
  return inFlight.map((id) => eventsInFlight?.[id] ?? 1);
}

function total(counts: number[]): number {
  return counts.reduce((sum, each) => sum + each, 0);
}

function count(bulk: Bulk, { id, result, message, counts }: BulkReply): void {
  const { progress, inFlight, stopAfterFailures } = bulk;
  if (!inFlight.includes(id)) return;
  inFlight.splice(inFlight.indexOf(id), 1);
  if (counts) for (const field of ['succeeded', 'failed', 'skipped'] as const) progress[field] += counts[field];
  else progress[result] += bulk.eventsInFlight?.[id] ?? 1;
  delete bulk.eventsInFlight?.[id];
  progress.running = total(eventsOf(bulk));
  const problems = counts?.problems ?? (message ? [{ id, message }] : []);
  progress.problems.push(...problems.slice(0, MOST_PROBLEMS - progress.problems.length));
  const hopeless = stopAfterFailures > 0 && progress.succeeded === 0 && progress.failed >= stopAfterFailures;
  const more = bulk.queue.length > 0 || bulk.nextPage <= bulk.pages;
  if (hopeless && more && progress.state === 'running') progress.state = 'stopped';
}

/** Until one has succeeded, no more are sent than it would take to stop. */
function hasRoom(bulk: Bulk): boolean {
  const {
    inFlight,
    concurrency,
    progress,
    stopAfterFailures,
    queue: [next],
  } = bulk;
  const onTrial = progress.succeeded === 0 && stopAfterFailures > 0;
  // A shared dead letter's replies are told apart only by its id.
  if (next?.events && inFlight.includes(next.id)) return false;
  const events = eventsOf(bulk);
  const places = total(events.map((each) => Math.ceil(each / EVENTS_A_PLACE)));
  return places < concurrency && (!onTrial || progress.failed + total(events) < stopAfterFailures);
}

async function release(page: number): Promise<void> {
  await getExternalWorkflowHandle(selectionId(workflowInfo().workflowId, page))
    .signal(SIGNALS.release)
    .catch(() => undefined);
}

async function work(bulk: Bulk): Promise<BulkProgress> {
  const { progress, inFlight } = bulk;
  const bulkId = workflowInfo().workflowId;
  let sending = 0;
  const send = (
    { id, seenRedrives, events, change = bulk.request.change }: BulkItem,
    ifGone: BulkReply['result'],
  ): void => {
    sending++;
    void getExternalWorkflowHandle(id)
      .signal(SIGNALS.request, { ...bulk.request, change, seenRedrives, bulkId, events } satisfies ActionRequest &
        Pick<BulkItem, 'events'>)
      .catch(() => count(bulk, { id, result: ifGone, message: 'it is no longer open' }))
      .finally(() => sending--);
  };
  const renewIfLong = async (): Promise<void> => {
    if (!historyIsLong(LONG_HISTORY)) return;
    await condition(() => sending === 0);
    await continueAsNew(bulk);
  };
  const until = async (ready: () => boolean): Promise<void> => {
    while (!ready() && !(await condition(ready, ASK_AGAIN_MS))) {
      // No dead letter has seen -1 redrives, so this can be answered but never acted on.
      for (const id of inFlight) send({ id, seenRedrives: -1, change: { input: null } }, 'failed');
      await renewIfLong();
    }
  };
  const halted = (): boolean => progress.state !== 'running';

  bulk.nextAtMs ??= Date.now();
  while (!halted()) {
    await renewIfLong();
    if (bulk.queue.length === 0) {
      if (bulk.nextPage > bulk.pages) break;
      bulk.queue = await local['dogged.selection'](selectionId(bulkId, bulk.nextPage));
      await release(bulk.nextPage++);
    }
    await until(() => halted() || hasRoom(bulk));
    if (bulk.nextAtMs > Date.now()) await condition(halted, Math.max(100, Math.ceil(bulk.nextAtMs - Date.now())));
    const item = halted() ? undefined : bulk.queue.shift();
    if (!item) continue;
    bulk.nextAtMs =
      Math.max(bulk.nextAtMs, Date.now() - CATCH_UP_MS) + (1000 * (item.events?.length ?? 1)) / bulk.perSecond;
    inFlight.push(item.id);
    if (item.events) (bulk.eventsInFlight ??= {})[item.id] = item.events.length;
    progress.running = total(eventsOf(bulk));
    send(item, 'skipped');
  }

  await until(() => inFlight.length === 0);
  while (bulk.nextPage <= bulk.pages) {
    await release(bulk.nextPage++);
    await renewIfLong();
  }
  progress.skipped = progress.total - progress.succeeded - progress.failed;
  if (!halted()) progress.state = 'done';
  return progress;
}

export function bulkWorkflow(bulk: Bulk): Promise<BulkProgress> {
  setHandler(defineQuery<BulkProgress>(QUERIES.progress), () => bulk.progress);
  setHandler(defineSignal<[BulkReply]>(SIGNALS.reply), (reply) => void (isReply(reply) && count(bulk, reply)));
  CancellationScope.current().cancelRequested.catch(() => {
    if (bulk.progress.state === 'running') bulk.progress.state = 'cancelled';
  });
  return CancellationScope.nonCancellable(() => work(bulk));
}

/** Keeps one page of a selection, its argument, from the namespace's retention until the bulk change has read it. */
export async function selectionWorkflow(): Promise<void> {
  let released = false;
  setHandler(defineSignal(SIGNALS.release), () => void (released = true));
  await condition(() => released, '90 days');
}
