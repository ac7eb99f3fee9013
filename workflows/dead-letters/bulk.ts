// A bulk redrive or discard. It signals each dead letter and is signalled back, so a slow redrive holds no worker slot.
import {
  CancellationScope,
  condition,
  continueAsNew,
  defineQuery,
  defineSignal,
  defineUpdate,
  getExternalWorkflowHandle,
  patched,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import {
  type Bulk,
  type BulkItem,
  type BulkProgress,
  type BulkReply,
  endedIn,
  selectionId,
} from '../../core/format/stored/bulk';
import type { ActionRequest, Refusal } from '../../core/format/stored/dead-letter';
import { QUERIES, SIGNALS, UPDATES } from '../../core/format/stored/run';
import type { SharedRequest } from '../../core/format/stored/shared';
import { jsonBytes } from '../../core/format/values/limits';
import { PROPOSAL_LASTS_MS, refusalOfApproval } from '../../core/life/approval';
import { historyIsLong, local } from '../activity-proxies';
import { signalIfOpen } from '../signal-if-open';
import { nextItemOf } from './bulk-lines';
import { count, hasRoom, take } from './bulk-tally';
import { checkApprover, isReply } from './requests';

/** A terminated dead letter never replies, so those that are slow are asked again this often. */
const ASK_AGAIN_MS = 300_000;
/** A server may stretch a short timer to a second, and the rate makes up for no more than that. */
const CATCH_UP_MS = 1000;
const LONG_HISTORY = 1500;
/** With one more page, this much still fits the argument of a continue-as-new. */
const ROOM_FOR_A_PAGE_BYTES = 512 * 1024;

function release(page: number): Promise<boolean> {
  return signalIfOpen(selectionId(workflowInfo().workflowId, page), SIGNALS.release);
}

/** All that is in the queue waits for entries under way, and other lines may lie in the next page. */
function mustLookFurther(bulk: Bulk): boolean {
  return bulk.nextPage <= bulk.pages && !nextItemOf(bulk) && jsonBytes(bulk) <= ROOM_FOR_A_PAGE_BYTES;
}

/** No earlier release's bulk change is ever `proposed`. */
async function awaitApproval(progress: BulkProgress): Promise<void> {
  await condition(() => progress.state !== 'proposed', PROPOSAL_LASTS_MS);
  if (progress.state === 'proposed') progress.state = 'cancelled';
}

function approve({ progress, request }: Bulk, by: string): { refusal?: Refusal } {
  const refusal = refusalOfApproval(workflowInfo().workflowId, progress, request.by, by);
  if (refusal || progress.state !== 'proposed') return { refusal };
  Object.assign(progress, { state: 'running', approvedBy: by });
  request.approvedBy = by;
  return {};
}

async function work(bulk: Bulk): Promise<BulkProgress> {
  const { progress, inFlight } = bulk;
  const bulkId = workflowInfo().workflowId;
  let sending = 0;
  const send = (
    { id, seenRedrives, version, events, change = bulk.request.change }: BulkItem,
    ifGone: BulkReply['result'],
    places?: number,
  ): void => {
    sending++;
    const request: ActionRequest & Partial<SharedRequest> = {
      ...bulk.request,
      change,
      seenRedrives,
      version,
      bulkId,
      events,
      places,
    };
    void getExternalWorkflowHandle(id)
      .signal(SIGNALS.request, request)
      .catch(() =>
        count(bulk, { id, result: ifGone, message: ifGone === 'succeeded' ? undefined : 'it is no longer open' }),
      )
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

  if (progress.state === 'proposed') await awaitApproval(progress);
  bulk.nextAtMs ??= Date.now();
  while (!halted()) {
    await renewIfLong();
    if (bulk.queue.length === 0 || mustLookFurther(bulk)) {
      if (bulk.nextPage > bulk.pages) {
        // A shared dead letter may yet hand some back.
        await until(() => inFlight.length === 0 || bulk.queue.length > 0);
        if (bulk.queue.length === 0) break;
        continue;
      }
      const page = await local['dogged.selection'](selectionId(bulkId, bulk.nextPage));
      // A shared dead letter may have handed some back meanwhile, which earlier histories have dropped.
      const keepsQueue = bulk.queue.length > 0 && patched('keep-the-queue');
      bulk.queue = keepsQueue ? [...bulk.queue, ...page] : page;
      await release(bulk.nextPage++);
      if (mustLookFurther(bulk)) continue;
    }
    await until(() => halted() || hasRoom(bulk));
    if (bulk.nextAtMs > Date.now()) await condition(halted, Math.max(100, Math.ceil(bulk.nextAtMs - Date.now())));
    const next = nextItemOf(bulk);
    if (halted() || !next) continue;
    const { item, places } = take(bulk, next, next.events !== undefined && patched('bulk-counts-events'));
    bulk.nextAtMs =
      Math.max(bulk.nextAtMs, Date.now() - CATCH_UP_MS) + (1000 * (item.events?.length ?? 1)) / bulk.perSecond;
    send(item, item.isUnderWay ? 'succeeded' : 'skipped', places);
  }

  await until(() => inFlight.length === 0);
  while (bulk.nextPage <= bulk.pages) {
    await release(bulk.nextPage++);
    await renewIfLong();
  }
  progress.skipped += progress.total - endedIn(progress);
  if (!halted()) progress.state = 'done';
  return progress;
}

export function bulkWorkflow(bulk: Bulk): Promise<BulkProgress> {
  setHandler(defineQuery<BulkProgress>(QUERIES.progress), () => bulk.progress);
  setHandler(defineSignal<[BulkReply]>(SIGNALS.reply), (reply) => void (isReply(reply) && count(bulk, reply)));
  setHandler(defineUpdate<{ refusal?: Refusal }, [string]>(UPDATES.approve), (by) => approve(bulk, by), {
    validator: checkApprover,
  });
  CancellationScope.current().cancelRequested.catch(() => {
    if (bulk.progress.state === 'running' || bulk.progress.state === 'proposed') bulk.progress.state = 'cancelled';
  });
  return CancellationScope.nonCancellable(() => work(bulk));
}
