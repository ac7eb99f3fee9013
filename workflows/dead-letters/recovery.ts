// One dead letter. It holds the input for as long as it is open, whatever the namespace's retention.
import {
  allHandlersFinished,
  CancellationScope,
  condition,
  continueAsNew,
  defineQuery,
  defineSignal,
  defineUpdate,
  getExternalWorkflowHandle,
  patched,
  setHandler,
  startChild,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import { addAudit, addFailure, auditEntry, openLetter, versionOf } from '../../core/format/dead-letter-state';
import type {
  ActionRequest,
  ActionResult,
  BulkReply,
  DeadLetterState,
  Letter,
  Preview,
  Publication,
  Refusal,
  Report,
} from '../../core/format/stored-dead-letter';
import { clip } from '../../core/format/limits';
import { PUBLISH_WORKFLOW, QUERIES, SIGNALS, UPDATES } from '../../core/format/stored-run';
import { historyIsLong, local } from '../activity-proxies';
import { checkRedrive, redrive, setState } from './redrive';
import { checkRequest, isReport, isRequest } from './requests';

class Recovery {
  private underWay?: { request: ActionRequest; result: Promise<ActionResult> };

  constructor(public letter: Letter) {}

  get idle(): boolean {
    return !this.underWay && allHandlersFinished();
  }

  get closed(): boolean {
    return this.letter.state === 'resolved' || this.letter.state === 'discarded';
  }

  /** When the next automatic redrive is due, if one is. */
  get autoRedriveAtMs(): number | undefined {
    const { autoRedrive, autoRedrives, lastFailedAt, state } = this.letter;
    if (!autoRedrive || autoRedrives >= autoRedrive.times || state !== 'parked' || this.underWay) return undefined;
    return Math.max(Date.parse(lastFailedAt), this.letter.autoRedrivenAtMs ?? 0) + autoRedrive.everyMs;
  }

  async receive(report: Report): Promise<void> {
    const { letter } = this;
    if (report.runId === letter.runId) return;
    if (letter.state === 'redriving') return addFailure(letter, report);
    if (this.closed) {
      this.letter = openLetter(report);
    } else {
      addFailure(letter, report);
      addAudit(letter, { at: report.at, action: 'parked' });
    }
    setState(this.letter, 'parked');
    await publish(report);
  }

  refusalOf({ seenRedrives, version }: ActionRequest): Refusal | undefined {
    const { workflowId } = workflowInfo();
    if (this.closed) return { code: 'closed', message: `${workflowId} is already ${this.letter.state}` };
    if (this.underWay)
      return {
        code: 'busy',
        message: `${workflowId} is being redriven by ${this.underWay.request.by ?? 'someone else'}`,
      };
    const sawEveryRedrive = seenRedrives === undefined || seenRedrives === this.letter.redrives;
    if (sawEveryRedrive && (version === undefined || version === versionOf(this.letter))) return undefined;
    return {
      code: 'stale',
      message: `${workflowId} has been redriven since you looked, and failed again; look at it anew`,
    };
  }

  async act(request: ActionRequest): Promise<ActionResult> {
    const { underWay, letter } = this;
    const isSame = (field: 'change' | 'version'): boolean =>
      JSON.stringify(request[field]) === JSON.stringify(underWay?.request[field]);
    // Whoever names a version means that input, and not another that someone is redriving.
    const sameChange =
      request.version === undefined ? !request.change || isSame('change') : isSame('change') && isSame('version');
    // Two people who ask for the same thing get the one run.
    if (underWay && request.action === 'redrive' && sameChange && !request.bulkId) return underWay.result;
    const refusal = this.refusalOf(request);
    if (refusal) return { refusal };
    if (request.action === 'discard') {
      addAudit(letter, auditEntry(request));
      setState(letter, 'discarded');
      return { discarded: true };
    }
    this.underWay = { request, result: redrive(letter, request) };
    return this.underWay.result.finally(() => (this.underWay = undefined));
  }

  async preview(request: ActionRequest): Promise<Preview> {
    const refusal = this.refusalOf(request);
    return refusal ? { difference: [], refusal } : checkRedrive(this.letter, request, true);
  }

  /** A bulk change asks again about a slow redrive, so its request is acted on once and answered each time. */
  async serve(request: ActionRequest & { bulkId: string }): Promise<void> {
    const { bulkId } = request;
    if (this.underWay?.request.bulkId === bulkId) return;
    const earlier = this.letter.audit.find((entry) => entry.bulkId === bulkId);
    const reply: Omit<BulkReply, 'id'> = earlier
      ? { result: earlier.outcome === 'failed' ? 'failed' : 'succeeded' }
      : this.replyTo(await this.act(request));
    const answer: BulkReply = { id: workflowInfo().workflowId, ...reply };
    // A workflow's own signal would take one more workflow task before this one could close.
    if (this.closed && patched('reply-and-close')) return local['dogged.reply'](bulkId, answer);
    await getExternalWorkflowHandle(bulkId)
      .signal(SIGNALS.reply, answer)
      .catch(() => undefined);
  }

  private replyTo(result: ActionResult): Omit<BulkReply, 'id'> {
    if ('refusal' in result) return { result: 'skipped', message: clip(result.refusal.message, 400) };
    const { type, message } = this.letter.error;
    return this.closed ? { result: 'succeeded' } : { result: 'failed', message: clip(`${type}: ${message}`, 400) };
  }
}

/** A workflow of its own does the write, so that a bridge that is down holds up nothing here. */
async function publish({ original: { source }, reason, error }: Report): Promise<void> {
  if (!source?.deadLetterTopic) return;
  const publication: Publication = { deadLetterId: workflowInfo().workflowId, source, reason, error };
  await startChild(PUBLISH_WORKFLOW, {
    workflowId: `publish/${uuid4()}`,
    args: [publication],
    parentClosePolicy: 'ABANDON',
  });
}

/** Cancelling this workflow would drop a payment with no audit, so it is ignored: the way out is `discard`. */
function shielded<Args extends unknown[], Result>(
  handler: (...args: Args) => Promise<Result>,
): (...args: Args) => Promise<Result> {
  return (...args) => CancellationScope.nonCancellable(() => handler(...args));
}

export const recoveryWorkflow = shielded(async (carried?: Letter): Promise<DeadLetterState> => {
  let opened = carried && new Recovery(carried);
  setHandler(
    defineSignal<[Report]>(SIGNALS.park),
    shielded(async (report: Report) => {
      if (!isReport(report)) return undefined;
      if (opened) return opened.receive(report);
      opened = new Recovery(openLetter(report));
      return publish(report);
    }),
  );
  if (!opened) await condition(() => opened !== undefined);
  const recovery = opened as Recovery;
  // A continue-as-new keeps the memo that the workflow was started with.
  if (carried && patched('memo-after-renewal')) setState(carried, carried.state);
  setHandler(defineSignal(SIGNALS.refreshMemo), () => setState(recovery.letter, recovery.letter.state));
  setHandler(defineQuery<Letter>(QUERIES.letter), () => recovery.letter);
  setHandler(
    defineUpdate<ActionResult, [ActionRequest]>(UPDATES.act),
    shielded((request: ActionRequest) => recovery.act(request)),
    { validator: checkRequest },
  );
  setHandler(
    defineUpdate<Preview, [ActionRequest]>(UPDATES.preview),
    shielded((request: ActionRequest) => recovery.preview(request)),
    { validator: checkRequest },
  );
  setHandler(
    defineSignal<[ActionRequest & { bulkId: string }]>(SIGNALS.request),
    shielded(async (request: ActionRequest & { bulkId: string }) => {
      if (isRequest(request) && request.bulkId) await recovery.serve(request);
    }),
  );

  for (;;) {
    const dueMs = recovery.autoRedriveAtMs;
    const stirred = (): boolean =>
      recovery.autoRedriveAtMs !== dueMs || (recovery.idle && (recovery.closed || historyIsLong(300)));
    if (dueMs === undefined) await condition(stirred);
    else await condition(stirred, Math.max(1, dueMs - Date.now()));
    if (recovery.idle && recovery.closed) return recovery.letter.state;
    if (recovery.idle && historyIsLong(300)) await continueAsNew(recovery.letter);
    if (dueMs !== undefined && recovery.autoRedriveAtMs === dueMs) {
      recovery.letter.autoRedrives++;
      recovery.letter.autoRedrivenAtMs = Date.now();
      await recovery.act({ action: 'redrive', by: 'autoRedrive' });
    }
  }
});
