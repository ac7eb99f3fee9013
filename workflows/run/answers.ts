import { defineQuery, defineSignal, setHandler } from '@temporalio/workflow';
import {
  QUERIES,
  SIGNALS,
  type Answer,
  type Answers,
  type Progress,
  type RunResult,
  type Settlement,
} from '../../core/format/stored/run';
import { isPlainObject } from '../../core/format/values/stored-value';
import { signalIfOpen } from '../signal-if-open';

// The provider's answers to one run, from their signal until the run has acted on them or passed them on.

const MOST_KEPT = 50;

export function isAnswer(value: unknown): value is Answer {
  if (!isPlainObject(value) || typeof value.id !== 'string') return false;
  const { error } = value;
  return !('error' in value) || (isPlainObject(error) && isPlainObject(error.record) && Array.isArray(error.classes));
}

export class AnswerBox {
  readonly kept: Answers;
  /** The first value, or the one that the run has ended with. */
  private settlement?: Settlement;

  constructor(carried: Answers = { waiting: [], seen: [] }) {
    this.kept = carried;
    for (const answer of carried.waiting) this.noteValueOf(answer);
    setHandler(defineSignal<[unknown]>(SIGNALS.settle), (answer) => void (isAnswer(answer) && this.receive(answer)));
    setHandler(defineQuery(QUERIES.settlement), () => this.settlement);
  }

  get hasValue(): boolean {
    return this.kept.waiting.some((answer) => !('error' in answer));
  }

  /** A value counts whenever it comes; an error, only for the attempt that is pending. */
  next({ pending, attempts }: Progress): Answer | undefined {
    const { waiting } = this.kept;
    const sinceMs = pending ? Date.parse(attempts.at(-1)?.startedAt ?? '') : Infinity;
    return (
      waiting.find((answer) => !('error' in answer)) ??
      waiting.find((answer) => 'error' in answer && answer.error.atMs >= sinceMs)
    );
  }

  /** Errors that came before it are about the same attempt, or an earlier one. */
  take(progress: Progress): Answer | undefined {
    const answer = this.next(progress);
    if (!answer) return undefined;
    this.kept.waiting = [];
    if (!('error' in answer)) return answer;
    const mayBeRepeat = this.kept.seen.includes(answer.error.tag);
    this.remember(answer.error.tag);
    return { ...answer, error: { ...answer.error, mayBeRepeat } };
  }

  /** From here on an answer is compared with this. */
  endWith(ending: RunResult): void {
    const { status, value, givenAs } = ending;
    this.settlement = status === 'failed' ? undefined : { status, value, givenAs };
  }

  /** Those that came too late for the run are its dead letter's. */
  async passOnTo(deadLetterId: string): Promise<void> {
    for (let answer = this.kept.waiting.shift(); answer; answer = this.kept.waiting.shift()) {
      await signalIfOpen(deadLetterId, SIGNALS.settle, answer);
    }
  }

  private receive(answer: Answer): void {
    const { seen, waiting } = this.kept;
    const isRepeat =
      seen.includes(answer.id) || ('error' in answer && answer.error.hasOwnId && seen.includes(answer.error.tag));
    if (isRepeat || this.settlement) return;
    this.remember(answer.id);
    this.noteValueOf(answer);
    const stamped = 'error' in answer ? { ...answer, error: { ...answer.error, atMs: Date.now() } } : answer;
    this.kept.waiting = [...waiting, stamped].slice(-MOST_KEPT);
  }

  private noteValueOf(answer: Answer): void {
    if (!('error' in answer)) this.settlement = { status: 'succeeded', value: answer.value };
  }

  private remember(idOrTag: string): void {
    this.kept.seen = [...this.kept.seen, idOrTag].slice(-4 * MOST_KEPT);
  }
}
