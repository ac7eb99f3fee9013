import { attemptMany } from './attempt-many';
import { attemptOnce } from './attempt-once';
import type { Operation } from '../operation/define';
import type { InlineSuccess } from './end-run';
import type { Step } from './failed-attempt';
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
  /** Likewise while the breaker is open, or the operation paused. Without it, such a run goes to Temporal at once. */
  waitOutOutage?(waitMs: number, hasFailed: boolean): Promise<boolean>;
}

/** Only Temporal's task queue can keep a rate across processes, so a rate-limited operation makes none. */
export function inlineAttemptsOf(operation: Operation, asked: number): number {
  return operation.definition.rateLimit ? 0 : asked;
}

type Waiting = Extract<Step, { waitMs: number }>;

function isWaiting(step: Step): step is Waiting {
  return step.status === 'retry' || step.status === 'held';
}

function isPaused(step: Waiting): boolean {
  return step.status === 'held' && step.paused === true;
}

function isInOutage({ breaker }: Run, step: Waiting): boolean {
  return step.status === 'held' || (breaker !== undefined && breaker.state !== 'closed');
}

function mayRetryHere(run: Run, step: Waiting, attempts: number): boolean {
  return run.progress.count < attempts && step.waitMs <= LONGEST_INLINE_WAIT_MS;
}

function resultOf(run: Run, step: Step, failedAtMs: number): InlineSuccess | Handover {
  if (step.status === 'done') return step;
  if (!isWaiting(step)) return { status: 'handover', start: { ending: step } };
  // A worker that gets only the failures has no other way to learn that the service works.
  noteOthersSucceeding(run);
  return { status: 'handover', start: { progress: run.progress, notBeforeMs: failedAtMs + step.waitMs } };
}

/** Makes up to `attempts` attempts in this process. */
export async function runInline(run: Run, attempts: number, waits: InlineWaits): Promise<InlineSuccess | Handover> {
  for (;;) {
    const step = await attemptOnce(run);
    if (!isWaiting(step)) return resultOf(run, step, 0);
    const failedAtMs = Date.now();
    const goOn = isInOutage(run, step)
      ? await waits.waitOutOutage?.(step.waitMs, run.progress.attempts.length > 0 && !isPaused(step))
      : mayRetryHere(run, step, attempts) && (await waits.wait(step.waitMs));
    if (!goOn) return resultOf(run, step, failedAtMs);
  }
}

/** The same for many runs, which are called together. A retry calls only those that have not succeeded. */
export async function runManyInline(
  runs: Run[],
  attempts: number,
  waits: InlineWaits,
  concurrency: number,
): Promise<(InlineSuccess | Handover)[]> {
  const steps = await attemptMany(runs, concurrency);
  const failedAtMs = Date.now();
  const again: number[] = [];
  const results = steps.map((step, index) => {
    const run = runs[index] as Run;
    if (isWaiting(step) && (isInOutage(run, step) || mayRetryHere(run, step, attempts))) again.push(index);
    return resultOf(run, step, failedAtMs);
  });
  if (again.length === 0) return results;
  const waiting = again.map((index) => steps[index] as Waiting);
  const waitMs = Math.max(...waiting.map((step) => step.waitMs));
  const outage = waiting.some((step) => isInOutage(runs[0] as Run, step));
  if (!(await (outage ? waits.waitOutOutage?.(waitMs, false) : waits.wait(waitMs)))) return results;
  const later = await runManyInline(
    again.map((index) => runs[index] as Run),
    attempts,
    waits,
    concurrency,
  );
  again.forEach((index, at) => (results[index] = later[at] as InlineSuccess | Handover));
  return results;
}
