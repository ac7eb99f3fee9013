import { attemptOnce } from './attempt-once';
import type { Operation } from '../operation/define';
import type { InlineSuccess } from './end-run';
import { noteOthersSucceeding } from './outage';
import type { Run } from './run';
import type { Start } from '../format/stored-run';

/** A longer wait belongs in Temporal, where a restart does not lose it. */
export const LONGEST_INLINE_WAIT_MS = 1000;

/** What the workflow needs to go on from where the inline attempts stopped. */
export interface Handover {
  status: 'handover';
  start: Pick<Start, 'progress' | 'notBeforeMs' | 'ending'>;
}

export interface InlineWaits {
  /** Resolves to `false` if the run should go to Temporal instead of waiting on. */
  wait(waitMs: number): Promise<boolean>;
  /** Likewise while the breaker is open. Without it, such a run goes to Temporal at once. */
  waitOutOutage?(waitMs: number, hasFailed: boolean): Promise<boolean>;
}

/** Only Temporal's task queue can keep a rate across processes, so a rate-limited operation makes none. */
export function inlineAttemptsOf(operation: Operation, asked: number): number {
  return operation.definition.rateLimit ? 0 : asked;
}

/** Makes up to `attempts` attempts in this process. */
export async function runInline(run: Run, attempts: number, waits: InlineWaits): Promise<InlineSuccess | Handover> {
  for (;;) {
    const step = await attemptOnce(run);
    if (step.status === 'done') return step;
    if (step.status !== 'retry' && step.status !== 'held') return { status: 'handover', start: { ending: step } };
    const notBeforeMs = Date.now() + step.waitMs;
    const outage = step.status === 'held' || (run.breaker !== undefined && run.breaker.state !== 'closed');
    const goOn = outage
      ? await waits.waitOutOutage?.(step.waitMs, run.progress.attempts.length > 0)
      : run.progress.count < attempts && step.waitMs <= LONGEST_INLINE_WAIT_MS && (await waits.wait(step.waitMs));
    if (goOn) continue;
    // A worker that gets only the failures has no other way to learn that the service works.
    noteOthersSucceeding(run);
    return { status: 'handover', start: { progress: run.progress, notBeforeMs } };
  }
}
