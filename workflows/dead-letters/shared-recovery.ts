// The dead letters of events that ended alike in one batch. It holds them for as long as any is open.
import {
  allHandlersFinished,
  condition,
  defineQuery,
  defineSignal,
  defineUpdate,
  makeContinueAsNewFunc,
  patched,
  setCurrentDetails,
  setHandler,
} from '@temporalio/workflow';
import { AUTO_REDRIVE, countAutoRedrive } from '../../core/life/letter';
import type { BatchNews } from '../../core/format/stored/batch';
import type { Preview } from '../../core/format/stored/dead-letter';
import { SIGNALS, UPDATES } from '../../core/format/stored/run';
import {
  REDRIVES_QUERY,
  SEPARATE_UPDATE,
  type Shared,
  type SharedRedrive,
  type SharedRequest,
} from '../../core/format/stored/shared';
import { causeOfMark, readMarks } from '../../core/format/stored/shared-marks';
import { historyIsLong, remote } from '../activity-proxies';
import { literal } from '../control';
import { Order } from '../key-order';
import { hereOrElsewhere } from './redrive';
import { checkSharedRequest, isRequest, isSharedRequest, shielded } from './requests';
import { SharedEvents } from './shared-events';
import { reply } from './shared-replies';

function showCauses({ memo }: Shared): void {
  const marks = readMarks(memo.marks);
  const lines = memo.causes.flatMap(({ error, pattern, reason }, cause) => {
    const count = marks.filter((mark) => causeOfMark(mark) === cause).length;
    return count > 0 ? `- **${count} open** (${reason}): ${literal(`${error.type}: ${pattern}`)}` : [];
  });
  setCurrentDetails(lines.join('\n'));
}

async function preview(request: SharedRequest): Promise<Preview> {
  const checked = await hereOrElsewhere((activities) => activities['dogged.previewShared'](request));
  return 'code' in checked ? { difference: [], refusal: checked } : checked;
}

/** A bulk change asks again about a slow redrive. One that this workflow knows nothing of was lost when it was terminated. */
async function onRequest(events: SharedEvents, request: unknown): Promise<void> {
  if (isSharedRequest(request)) return events.receive(request);
  if (isRequest(request) && request.bulkId && !events.isServing(request.bulkId) && patched('answer-when-asked-again'))
    await reply(request.bulkId, { result: 'failed', message: 'its workflow was terminated during the redrive' });
}

function listen(events: SharedEvents): void {
  // The events come as the workflow's argument, where they can be read with no worker. This only says whence.
  setHandler(defineSignal(SIGNALS.park), () => undefined);
  setHandler(
    defineSignal<[unknown]>(SIGNALS.request),
    shielded((request: unknown) => onRequest(events, request)),
  );
  setHandler(defineUpdate<Preview, [SharedRequest]>(UPDATES.preview), shielded(preview), {
    validator: checkSharedRequest,
  });
  setHandler(
    defineUpdate<string, [number]>(SEPARATE_UPDATE),
    shielded((index: number) => events.separate(Number(index))),
  );
  setHandler(defineQuery(REDRIVES_QUERY), () => events.underWay);
}

/** Looks at each slow redrive, less and less often. The list that it gives fills as they have news. */
function watch(underWay: SharedRedrive[]): { redrive: SharedRedrive; news: BatchNews }[] {
  const found: ReturnType<typeof watch> = [];
  if (underWay.length === 0 || !patched('slow-redrive-goes-on')) return found;
  const looking = remote({ retry: { initialInterval: '300ms', backoffCoefficient: 1.5, maximumInterval: '1 minute' } });
  for (const redrive of underWay) {
    looking['dogged.awaitNews'](redrive.batchId, redrive.recorded).then(
      (news) => found.push({ redrive, news }),
      () => undefined,
    );
  }
  return found;
}

export const sharedRecoveryWorkflow = shielded(async (shared: Shared): Promise<void> => {
  const order = new Order();
  const events = new SharedEvents(shared, order);
  listen(events);
  showCauses(shared);
  if (shared.reply) await reply(shared.reply.bulkId, { result: 'succeeded', counts: shared.reply });
  shared.reply = undefined;

  const found = watch(events.underWay);
  const auto = events.autoRedrive;
  const hasWork = (): boolean => events.queue.length + found.length > 0 || order.released;
  const isStirred = (): boolean => hasWork() || (allHandlersFinished() && (!events.isOpen || historyIsLong(300)));
  if (!auto) await condition(isStirred);
  else if (!(await condition(isStirred, Math.max(1, auto.atMs - Date.now())))) {
    countAutoRedrive(shared, Date.now());
    events.queue.push({ ...AUTO_REDRIVE, events: auto.events });
  }

  if (found[0]) await events.record(found[0].redrive, found[0].news);
  else if (events.queue[0]) await events.serve(events.queue[0]);
  else if (!events.isOpen) return;
  await condition(allHandlersFinished);
  const { renewed } = events;
  await makeContinueAsNewFunc({ memo: { dogged: renewed.memo } })(renewed);
});
