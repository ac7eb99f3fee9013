// How the world outside sees and steers one run.
import {
  CancellationScope,
  condition,
  defineQuery,
  setCurrentDetails,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import { type Attempt, QUERIES, SIGNALS, type Waiting } from '../core/format/stored/run';
import { clip } from '../core/format/values/limits';
import { onSignals, type SignalHandlers } from './signals';

/** The Temporal UI renders details as Markdown, where users' text must stay text. It shows a backslash escape as typed. */
export function literal(text: string): string {
  return clip(text, 300)
    .replace(/\s+/g, ' ')
    .replace(/[\\`*_~[\]<>&|$]/g, (mark) => `&#${mark.charCodeAt(0)};`);
}

export class Control {
  cancelled = false;
  retryNow = false;
  /** The workflow has given up on its attempts, to park the run before it times out. */
  timedOut = false;
  /** Whether something has come that the run must act on at once, in place of a wait. */
  hasNews = (): boolean => false;
  /** Whether something waits for a time when no attempt is under way. */
  wantsGap = (): boolean => false;
  private resumed = false;
  private readonly facts = new Map<string, string>();
  private readonly waiting: Waiting = { why: '', attempts: [] };

  constructor() {
    this.show({ Operation: workflowInfo().workflowType });
  }

  /** `onSteered` is told of Temporal's own cancel, and of `retry-now`. */
  listen(onSteered = (_how: 'cancelled' | 'retryNow'): void => undefined, others: SignalHandlers = {}): void {
    const steer = (how: 'cancelled' | 'retryNow'): void => {
      this.raise(how);
      onSteered(how);
    };
    CancellationScope.current().cancelRequested.catch(() => steer('cancelled'));
    onSignals({
      ...others,
      [SIGNALS.retryNow]: () => steer('retryNow'),
      [SIGNALS.resumed]: () => this.raise('resumed'),
    });
    setHandler(defineQuery<Waiting>(QUERIES.waiting), () => this.waiting);
  }

  private raise(flag: 'cancelled' | 'retryNow' | 'resumed'): void {
    this[flag] = true;
  }

  /** Adds to what the Temporal UI shows of the run. */
  show(facts: Record<string, string | undefined>, attempts: Attempt[] = this.waiting.attempts): void {
    for (const [name, text] of Object.entries(facts)) {
      if (text) this.facts.set(name, text);
      else this.facts.delete(name);
    }
    this.waiting.attempts = attempts;
    const lines = [...this.facts].map(([name, text]) => `- **${name}:** ${literal(text)}`);
    for (const { attempt, startedAt, durationMs, error, outcome, free } of attempts) {
      const result = error ? `${error.type}: ${error.message}` : outcome === 'pending' ? 'taken' : 'succeeded';
      lines.push(
        `- **Attempt ${attempt}${free ? ', free' : ''}** at ${startedAt}, ${durationMs} ms${outcome ? `, outcome ${outcome}` : ''}: ${literal(result)}`,
      );
    }
    setCurrentDetails(lines.join('\n'));
  }

  /** For the `waiting` query alone: its `data` may be a secret. */
  setPending(pending: Waiting['pending']): void {
    this.waiting.pending = pending;
  }

  async waitingFor<T>(why: string, work: () => Promise<T>, untilMs?: number): Promise<T> {
    Object.assign(this.waiting, { why, untilMs });
    this.show({ 'Waiting for': why });
    const result = await work();
    Object.assign(this.waiting, { why: '', untilMs: undefined });
    this.show({ 'Waiting for': undefined });
    return result;
  }

  /** Never resolves once the run has timed out, so that nothing begins beside its parking. */
  async haltIfTimedOut(): Promise<void> {
    if (this.timedOut) await condition(() => false);
  }

  /** A durable wait that cancellation or `retry-now` ends early; and where it is for a pause, a resume. */
  async wait(why: string, waitMs: number, paused = false): Promise<void> {
    if (waitMs <= 0) return;
    this.retryNow = false;
    const isOver = (): boolean =>
      this.cancelled || this.retryNow || this.hasNews() || this.wantsGap() || (paused && this.resumed);
    // The end of a wait for a pause is only when the run looks again.
    await this.waitingFor(why, () => condition(isOver, waitMs), paused ? undefined : Date.now() + waitMs);
    this.resumed = false;
  }
}
