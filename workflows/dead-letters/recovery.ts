// One dead letter. It holds the input for as long as it is open, whatever the namespace's retention.
import {
  condition,
  continueAsNew,
  defineQuery,
  defineSignal,
  defineUpdate,
  patched,
  setHandler,
} from '@temporalio/workflow';
import type {
  ActionRequest,
  ActionResult,
  DeadLetterState,
  Letter,
  Preview,
  Report,
} from '../../core/format/stored/dead-letter';
import { QUERIES, SIGNALS, UPDATES } from '../../core/format/stored/run';
import type { Command } from '../../core/life/inbox';
import { openLetter } from '../../core/life/letter-parts';
import { historyIsLong } from '../activity-proxies';
import { commandHandlers } from '../commands';
import { onSignals } from '../signals';
import { Recovery } from './open-letter';
import { publishState } from './redrive';
import { checkRequest, isReport, isRequest, shielded } from './requests';

function onUpdates(recovery: Recovery): void {
  const act = shielded((request: ActionRequest) => recovery.act(request));
  const preview = shielded((request: ActionRequest) => recovery.preview(request));
  setHandler(defineUpdate<ActionResult, [ActionRequest]>(UPDATES.act), act, { validator: checkRequest });
  setHandler(defineUpdate<Preview, [ActionRequest]>(UPDATES.preview), preview, { validator: checkRequest });
}

/**
 * A worker that has not seen an idle dead letter before takes its first task and the next for one, and a replay parts them.
 * So what has come by now must be handled as it would be later: signals in their order, and then updates. The histories of
 * earlier releases, whose reports have no record of calls, have it name by name.
 */
function listen(recovery: Recovery, { isRenewed, hasRecord }: { isRenewed: boolean; hasRecord: boolean }): void {
  const serve = shielded(async (request: unknown) => {
    if (isRequest(request) && request.bulkId) await recovery.serve({ ...request, bulkId: request.bulkId });
  });
  if (isRenewed) onUpdates(recovery);
  if (!hasRecord) setHandler(defineSignal<[unknown]>(SIGNALS.request), serve);
  onSignals({
    ...commandHandlers(shielded((command: Command) => recovery.take(command))),
    [SIGNALS.request]: serve,
    [SIGNALS.retryNow]: () => recovery.hurry(),
  });
  if (!isRenewed) onUpdates(recovery);
}

export const recoveryWorkflow = shielded(async (carried?: Letter): Promise<DeadLetterState> => {
  let opened = carried && new Recovery(carried);
  let hasRecord = false;
  setHandler(
    defineSignal<[Report]>(SIGNALS.park),
    shielded(async (report: Report) => {
      if (!isReport(report)) return undefined;
      if (opened) return opened.receive(report);
      opened = new Recovery(openLetter(report));
      hasRecord = report.calls !== undefined;
      return opened.publishOrDiscard(report);
    }),
  );
  if (!opened) await condition(() => opened !== undefined);
  const recovery = opened as Recovery;
  // A continue-as-new keeps the memo that the workflow was started with.
  if (carried && patched('memo-after-renewal')) publishState(carried);
  if (carried?.goesOnFrom) void recovery.goOn();
  setHandler(defineSignal(SIGNALS.refreshMemo), () => publishState(recovery.letter));
  setHandler(defineQuery<Letter>(QUERIES.letter), () => recovery.letter);
  listen(recovery, { isRenewed: carried !== undefined, hasRecord });

  for (;;) {
    const dueMs = recovery.autoRedriveAtMs;
    const stirred = (): boolean =>
      recovery.autoRedriveAtMs !== dueMs || (recovery.idle && (recovery.closed || historyIsLong(300)));
    if (dueMs === undefined) await condition(stirred);
    else await condition(stirred, Math.max(1, dueMs - Date.now()));
    if (recovery.idle && recovery.closed) return recovery.letter.state;
    if (recovery.idle && historyIsLong(300)) await continueAsNew(recovery.letter);
    if (dueMs !== undefined && recovery.autoRedriveAtMs === dueMs) await recovery.redriveByItself();
  }
});
