// One dead letter. It holds the input for as long as it is open, whatever the namespace's retention.
import {
  allHandlersFinished,
  condition,
  continueAsNew,
  defineQuery,
  defineSignal,
  defineUpdate,
  patched,
  setHandler,
  sleep,
  startChild,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import { addAudit, addFailure, openLetter, parkedEntry } from '../../core/dead-letter/state/letter';
import {
  AUTO_REDRIVE,
  autoRedriveAtMs,
  countAutoRedrive,
  discard,
  isClosed,
  noteSettle,
  refusalIfStale,
  refusalInState,
  settleAsFailed,
} from '../../core/dead-letter/state/transitions';
import type { BulkReply } from '../../core/format/stored/bulk';
import type {
  ActionRequest,
  ActionResult,
  DeadLetterState,
  Letter,
  Preview,
  Refusal,
  Report,
} from '../../core/format/stored/dead-letter';
import type { Publication } from '../../core/format/stored/publish';
import { PUBLISH_WORKFLOW, QUERIES, SIGNALS, UPDATES, type Answer } from '../../core/format/stored/run';
import { clip } from '../../core/format/values/limits';
import { historyIsLong, local } from '../activity-proxies';
import { isAnswer } from '../run/answers';
import { signalIfOpen } from '../signal-if-open';
import { checkRedrive, publishState, redrive } from './redrive';
import { checkRequest, isReport, isRequest, shielded } from './requests';

const SETTLE_AGAIN_MS = 1000;

class Recovery {
  private underWay?: { request: ActionRequest; result: Promise<ActionResult> };

  constructor(public letter: Letter) {}

  get idle(): boolean {
    return !this.underWay && allHandlersFinished();
  }

  get closed(): boolean {
    return isClosed(this.letter);
  }

  /** When the next automatic redrive is due, if one is. */
  get autoRedriveAtMs(): number | undefined {
    return this.letter.state === 'parked' && !this.underWay ? autoRedriveAtMs(this.letter) : undefined;
  }

  async receive(report: Report): Promise<void> {
    const { letter } = this;
    if (report.runId === letter.runId) return;
    if (letter.state === 'redriving') {
      addFailure(letter, report);
      return this.discardIfAsked(report);
    }
    if (this.closed) {
      this.letter = openLetter(report);
    } else {
      addFailure(letter, report);
      addAudit(letter, parkedEntry(report));
    }
    publishState(this.letter);
    await this.publishOrDiscard(report);
  }

  async publishOrDiscard(report: Report): Promise<void> {
    await publish(report);
    if (report.cancel) await this.discardIfAsked(report);
  }

  /** Whoever cancelled could not know that a call would be left in doubt, so such a one stays. */
  private async discardIfAsked({ cancel }: Report): Promise<void> {
    if (!cancel?.discard || !patched('discard-on-cancel')) return;
    await condition(() => !this.underWay);
    if (this.letter.doubts.length === 0) await this.act({ action: 'discard', by: cancel.by, note: cancel.note });
  }

  refusalOf(request: ActionRequest): Refusal | undefined {
    const { workflowId } = workflowInfo();
    // Its state changes only once the redrive has passed its checks.
    const state = this.underWay && !this.closed ? 'redriving' : this.letter.state;
    return (
      refusalInState(workflowId, state, this.underWay?.request.by) ?? refusalIfStale(workflowId, this.letter, request)
    );
  }

  async act(request: ActionRequest): Promise<ActionResult> {
    const { underWay, letter } = this;
    const isSame = (field: 'change' | 'version'): boolean =>
      JSON.stringify(request[field]) === JSON.stringify(underWay?.request[field]);
    // Whoever names a version means that input, and not another that someone is redriving.
    const sameChange =
      request.version === undefined ? !request.change || isSame('change') : isSame('change') && isSame('version');
    // Two people who ask for the same thing get the one run.
    if (
      underWay &&
      request.action === 'redrive' &&
      underWay.request.action === 'redrive' &&
      sameChange &&
      !request.bulkId
    )
      return underWay.result;
    const refusal = this.refusalOf(request);
    if (refusal) return { refusal };
    if (request.action === 'discard') {
      discard(letter, request);
      publishState(letter);
      if (patched('tell-of-discard')) await local['dogged.tellDiscard']({ ...letter, attempts: [], audit: [] });
      return { discarded: true };
    }
    this.underWay = { request, result: redrive(letter, request) };
    return this.underWay.result.finally(() => {
      this.underWay = undefined;
    });
  }

  /** The provider's answer, which came after the run was parked. A redrive that is under way hears it first. */
  async settle(answer: Answer): Promise<void> {
    while (!this.closed) {
      const { underWay, letter } = this;
      if (!underWay) {
        if ('error' in answer) return settleAsFailed(letter, answer.error);
        const result = await this.act({ action: 'resolve', value: answer.value, by: 'settle' });
        if (!('refusal' in result)) return;
        const { code, message } = result.refusal;
        if (code !== 'busy' && code !== 'unknown-operation') return noteSettle(letter, `refused: ${message}`);
        await sleep(SETTLE_AGAIN_MS);
      } else if (letter.state === 'redriving' && (await signalIfOpen(letter.workflowId, SIGNALS.settle, answer))) {
        await condition(() => this.underWay !== underWay);
      } else {
        await condition(() => this.underWay !== underWay, SETTLE_AGAIN_MS);
      }
    }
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
    await signalIfOpen(bulkId, SIGNALS.reply, answer);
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

export const recoveryWorkflow = shielded(async (carried?: Letter): Promise<DeadLetterState> => {
  let opened = carried && new Recovery(carried);
  setHandler(
    defineSignal<[Report]>(SIGNALS.park),
    shielded(async (report: Report) => {
      if (!isReport(report)) return undefined;
      if (opened) return opened.receive(report);
      opened = new Recovery(openLetter(report));
      return opened.publishOrDiscard(report);
    }),
  );
  if (!opened) await condition(() => opened !== undefined);
  const recovery = opened as Recovery;
  // A continue-as-new keeps the memo that the workflow was started with.
  if (carried && patched('memo-after-renewal')) publishState(carried);
  setHandler(defineSignal(SIGNALS.refreshMemo), () => publishState(recovery.letter));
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

  setHandler(
    defineSignal<[unknown]>(SIGNALS.settle),
    shielded(async (answer: unknown) => (isAnswer(answer) ? recovery.settle(answer) : undefined)),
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
      countAutoRedrive(recovery.letter);
      await recovery.act(AUTO_REDRIVE);
    }
  }
});
