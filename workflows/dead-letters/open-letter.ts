// What one dead letter does with each report, change and command, one at a time.
import { allHandlersFinished, condition, patched, sleep, startChild, uuid4, workflowInfo } from '@temporalio/workflow';
import { type BulkReply, resultOfSuccess, shownKey } from '../../core/format/stored/bulk';
import type {
  ActionRequest,
  ActionResult,
  Letter,
  Preview,
  Refusal,
  Report,
} from '../../core/format/stored/dead-letter';
import { authorOf } from '../../core/format/stored/outcomes';
import type { Publication } from '../../core/format/stored/publish';
import { type Inherited, PUBLISH_WORKFLOW, SIGNALS } from '../../core/format/stored/run';
import type { Replacement } from '../../core/format/stored/start';
import { clip } from '../../core/format/values/limits';
import { type Command, heardAt } from '../../core/life/inbox';
import {
  AUTO_REDRIVE,
  autoRedriveAtMs,
  close,
  countAutoRedrive,
  discardFor,
  isClosed,
  isReplaced,
  noteSettle,
  obey,
  overtakes,
  refusalIfAnswered,
  refusalIfOnlyAnAnswer,
  refusalIfStale,
  refusalIn,
  refusalInState,
} from '../../core/life/letter';
import { addAudit, addFailure, hasDoubt, openLetter, parkedEntry } from '../../core/life/letter-parts';
import { local, remote } from '../activity-proxies';
import { passOn } from '../answers';
import { sendCommand } from '../commands';
import { ownAttributes } from '../labels';
import { signalIfOpen } from '../signal-if-open';
import { checkRedrive, clear, goOn, publishState, redrive } from './redrive';
import { startInPlaceOf } from './take-over';

const SETTLE_AGAIN_MS = 1000;

export class Recovery {
  private underWay?: { request: ActionRequest; result: Promise<ActionResult>; isUnanswered?: boolean };
  /** Commands that have come, and wait for the change that is under way. */
  private readonly waiting = new Set<Command>();
  private isHurried = false;

  constructor(public letter: Letter) {}

  get idle(): boolean {
    return !this.underWay && allHandlersFinished();
  }

  get closed(): boolean {
    return isClosed(this.letter);
  }

  /** When the next automatic redrive is due, if one is. */
  get autoRedriveAtMs(): number | undefined {
    const dueMs = this.letter.state === 'parked' && !this.underWay ? autoRedriveAtMs(this.letter) : undefined;
    return dueMs !== undefined && this.isHurried ? 0 : dueMs;
  }

  hurry(): void {
    this.isHurried = autoRedriveAtMs(this.letter) !== undefined;
  }

  redriveByItself(): Promise<ActionResult> {
    this.isHurried = false;
    countAutoRedrive(this.letter, Date.now());
    return this.act(AUTO_REDRIVE);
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

  private async discardIfAsked({ cancel }: Report): Promise<void> {
    const request = cancel && discardFor(cancel);
    if (!request || !patched('discard-on-cancel')) return;
    await condition(() => !this.underWay);
    if (!hasDoubt(this.letter) || patched('ask-before-discard')) await this.act(request);
  }

  refusalOf(request: ActionRequest): Refusal | undefined {
    const { workflowId } = workflowInfo();
    // Its state changes only once the redrive has passed its checks.
    const state = this.underWay && !this.closed ? 'redriving' : this.letter.state;
    return (
      refusalInState(workflowId, state, this.underWay?.request) ??
      refusalIfStale(workflowId, this.letter, request) ??
      refusalIfOnlyAnAnswer(workflowId, this.letter, request) ??
      refusalIfAnswered(workflowId, this.letter, request)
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
    if (letter.original.answer) return this.closeAnswer(request);
    const needsNoCheck =
      request.action === 'discard' && (request.force || !hasDoubt(letter) || !patched('ask-before-discard'));
    return needsNoCheck ? this.discard(request) : this.during(request, this.change(request));
  }

  /** For a redrive that was begun in a shared dead letter. */
  async goOn(): Promise<void> {
    const entry = this.letter.audit.at(-1);
    if (!entry) return;
    const request: ActionRequest = { action: 'redrive', ...authorOf(entry), bulkId: entry.bulkId };
    await this.during(request, goOn(this.letter, request, entry), true);
  }

  /** A command goes to the redrive that is under way, if there is one. What that has left undone is then done here. */
  async take(given: Command): Promise<void> {
    const command: Command = given.type === 'settle' ? { ...given, answer: heardAt(given.answer, Date.now()) } : given;
    this.waiting.add(command);
    let isObeyed = false;
    while (!this.closed && !isObeyed) {
      const { underWay, letter } = this;
      if (!underWay) {
        isObeyed = await this.obey(command);
        if (!isObeyed) await sleep(SETTLE_AGAIN_MS);
      } else if (letter.state === 'redriving' && (await sendCommand(letter.workflowId, command))) {
        await condition(() => this.underWay !== underWay);
      } else {
        await condition(() => this.underWay !== underWay, SETTLE_AGAIN_MS);
      }
    }
    this.waiting.delete(command);
    if (!isObeyed) await this.handOn(command);
  }

  /** It has closed on a command. The run that has taken its key over must have that, and no answer may be dropped. */
  private async handOn(command: Command): Promise<void> {
    const { operation, key, workflowId } = this.letter;
    if (isReplaced(this.letter) && (await sendCommand(workflowId, command))) return;
    if (command.type === 'settle') await passOn({ operation, key, answer: command.answer });
  }

  /** Resolves to `false` if it must be tried again. */
  private async obey(command: Command): Promise<boolean> {
    const { letter } = this;
    const wasInDoubt = hasDoubt(letter);
    const request = obey(letter, command, Date.now());
    if (command.type !== 'settle' || (wasInDoubt !== hasDoubt(letter) && patched('doubt-in-the-memo')))
      publishState(letter);
    const result = request && (await this.act(request));
    if (!result || !('refusal' in result) || command.type !== 'settle') return true;
    const { code, message } = result.refusal;
    if (code === 'busy' || code === 'unknown-operation') return false;
    noteSettle(letter, `refused: ${message}`, Date.now());
    return true;
  }

  private during(request: ActionRequest, result: Promise<ActionResult>, isUnanswered = false): Promise<ActionResult> {
    this.underWay = { request, result, isUnanswered };
    return result.finally(() => {
      this.underWay = undefined;
    });
  }

  private async change(request: ActionRequest): Promise<ActionResult> {
    const isOvertaken = (): boolean => [...this.waiting].some((command) => overtakes(command, request));
    const { refusal, run, inherited, ...shown } = await clear(this.letter, request, isOvertaken);
    if (inherited && request.replacement) return this.giveWay(request, request.replacement, inherited);
    if (run) return redrive(this.letter, request, run, shown);
    if (!refusal && request.action === 'discard') return this.discard(request);
    return { refusal: refusal ?? { code: 'busy', message: 'the redrive was not cleared' } };
  }

  /** It stays open until the new run has started, so that the key is never without an owner. */
  private async giveWay(request: ActionRequest, replacement: Replacement, inherited: Inherited): Promise<ActionResult> {
    const { letter } = this;
    letter.state = 'redriving';
    publishState(letter);
    const result = await startInPlaceOf(letter, replacement, inherited);
    if ('refusal' in result) letter.state = 'parked';
    else close(letter, request, Date.now());
    publishState(letter);
    return result;
  }

  private closeAnswer(request: ActionRequest): ActionResult {
    close(this.letter, request, Date.now());
    publishState(this.letter);
    const outcome = { status: 'succeeded' as const, value: request.value, attempts: [] };
    return request.action === 'discard' ? { discarded: true } : { outcome };
  }

  private async discard(request: ActionRequest): Promise<ActionResult> {
    const { letter } = this;
    close(letter, request, Date.now());
    publishState(letter);
    const brief = { ...letter, attempts: [], audit: letter.audit.slice(-1) };
    const told = patched('tell-of-discard') && (await local['dogged.tellDiscard'](brief));
    if (told === 'elsewhere') await remote()['dogged.tellDiscard'](brief);
    return { discarded: true };
  }

  async preview(request: ActionRequest): Promise<Preview> {
    const refusal = this.refusalOf(request);
    return refusal || this.letter.original.answer
      ? { difference: [], refusal }
      : checkRedrive(this.letter, request, true);
  }

  /** A bulk change asks again about a slow redrive, so its request is acted on once and answered each time. */
  async serve(request: ActionRequest & { bulkId: string }): Promise<void> {
    const { bulkId } = request;
    const { underWay } = this;
    if (underWay?.request.bulkId === bulkId && !underWay.isUnanswered) return;
    if (underWay?.request.bulkId === bulkId) {
      underWay.isUnanswered = false;
      await underWay.result;
    }
    const earlier = this.letter.audit.find((entry) => entry.bulkId === bulkId);
    const reply: Omit<BulkReply, 'id'> = earlier
      ? { result: earlier.outcome === 'failed' ? 'failed' : resultOfSuccess(earlier) }
      : this.replyTo(request, await this.act(request));
    const answer: BulkReply = { id: workflowInfo().workflowId, key: shownKey(this.letter.key), ...reply };
    // A workflow's own signal would take one more workflow task before this one could close.
    if (this.closed && patched('reply-and-close')) return local['dogged.reply'](bulkId, answer);
    await signalIfOpen(bulkId, SIGNALS.reply, answer);
  }

  private replyTo(request: ActionRequest, result: ActionResult): Omit<BulkReply, 'id'> {
    const refusal = refusalIn(workflowInfo().workflowId, request, result);
    if (refusal) return { result: 'skipped', message: clip(refusal.message, 400), leftAloneAs: refusal.leftAloneAs };
    const { type, message } = this.letter.error;
    if (!this.closed) return { result: 'failed', message: clip(`${type}: ${message}`, 400) };
    return { result: resultOfSuccess(this.letter.audit.findLast(({ bulkId }) => bulkId === request.bulkId)) };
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
    typedSearchAttributes: ownAttributes(),
  });
}
