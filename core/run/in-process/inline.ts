import type { Start } from '../../format/stored/start';
import type { Operation } from '../../operation/operation';
import { attemptOnce } from '../attempt-once';
import type { InlineSuccess, Step } from '../end-run';
import { attemptMany } from '../lists/attempt-many';
import { noteOthersSucceeding } from '../outage';
import type { Run } from '../run';

/** A longer wait belongs in Temporal, where a restart does not lose it. */
const LONGEST_INLINE_WAIT_MS = 1000;

/** What the workflow needs to go on from where the inline attempts stopped. */
export interface Handover {
  status: 'handover';
  start: Pick<Start, 'progress' | 'notBeforeMs' | 'ending'>;
  /** Its tenant is paused. To wait here would hold up the other tenants. */
  isOfTenant?: boolean;
}

export interface InlineWaits {
  /** Resolves to `false` if the run should go to Temporal instead of waiting on. */
  wait(waitMs: number): Promise<boolean>;
  /** Likewise while the breaker is open, or the operation paused. Without it, such a run goes to Temporal at once. */
  waitOutOutage?(waitMs: number, hasFailed: boolean): Promise<boolean>;
}

/**
 * Only Temporal can keep a rate across processes, or remember through a crash a fresh key, or an ending yet to be told.
 * And only there does a tenant in trouble wait without taking a slot from the others.
 */
export function inlineAttemptsOf({ definition, breaker, concurrency }: Operation, asked: number): number {
  const { rateLimit, freshKey, onOutcome } = definition;
  return rateLimit || freshKey || onOutcome || breaker?.perTenant || concurrency?.perTenant ? 0 : asked;
}

type Waiting = Extract<Step, { waitMs: number }>;

function isWaiting(step: Step): step is Waiting {
  return step.status === 'retry' || step.status === 'held';
}

function isOfTenant(step: Step): boolean {
  return step.status === 'held' && step.isOfTenant === true;
}

/** An answer must be able to find a run that is pending or waits for `reconcile`, so that goes to Temporal at once. */
function mayWaitHere(run: Run, step: Step): step is Waiting {
  return isWaiting(step) && !run.progress.pending && !run.progress.stopped && !isOfTenant(step);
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

function handOver(run: Run, notBeforeMs: number): Handover {
  // A worker that gets only the failures has no other way to learn that the service works.
  noteOthersSucceeding(run);
  return { status: 'handover', start: { progress: run.progress, notBeforeMs } };
}

function endOrHandOver(run: Run, step: Step): InlineSuccess | Handover {
  if (step.status === 'done') return step;
  if (!isWaiting(step)) return { status: 'handover', start: { ending: step } };
  return isOfTenant(step)
    ? { ...handOver(run, Date.now()), isOfTenant: true }
    : handOver(run, Date.now() + step.waitMs);
}

/** Gives nothing where the wait belongs in Temporal. */
function beginWait(run: Run, step: Waiting, attempts: number, waits: InlineWaits): Promise<boolean> | undefined {
  if (isInOutage(run, step))
    return waits.waitOutOutage?.(step.waitMs, run.progress.attempts.length > 0 && !isPaused(step));
  return mayRetryHere(run, step, attempts) ? waits.wait(step.waitMs) : undefined;
}

/** A wait in this process. It holds no error, whose stack would keep much else from being freed. */
interface WaitHere {
  status: 'waiting';
  dueAtMs: number;
  mayGoOn: Promise<boolean>;
}

function afterAttempt(run: Run, step: Step, attempts: number, waits: InlineWaits): InlineSuccess | Handover | WaitHere {
  const mayGoOn = mayWaitHere(run, step) && beginWait(run, step, attempts, waits);
  return mayGoOn ? { status: 'waiting', dueAtMs: Date.now() + step.waitMs, mayGoOn } : endOrHandOver(run, step);
}

/** Makes up to `attempts` attempts in this process. Most runs need only the first, which is kept out of the loop for speed. */
export function runInline(run: Run, attempts: number, waits: InlineWaits): Promise<InlineSuccess | Handover> {
  return attemptOnce(run).then((step) => {
    const next = afterAttempt(run, step, attempts, waits);
    return next.status === 'waiting' ? retryInline(run, next, attempts, waits) : next;
  });
}

async function retryInline(
  run: Run,
  first: WaitHere,
  attempts: number,
  waits: InlineWaits,
): Promise<InlineSuccess | Handover> {
  let next: InlineSuccess | Handover | WaitHere = first;
  while (next.status === 'waiting') {
    if (!(await next.mayGoOn)) return handOver(run, next.dueAtMs);
    next = afterAttempt(run, await attemptOnce(run), attempts, waits);
  }
  return next;
}

/** The same for many runs, which are called together. A retry calls only those that have not succeeded. */
export async function runManyInline(
  runs: Run[],
  attempts: number,
  waits: InlineWaits,
  concurrency: number,
): Promise<(InlineSuccess | Handover)[]> {
  const steps = await attemptMany(runs, concurrency);
  const results: (InlineSuccess | Handover)[] = [];
  const again: { run: Run; step: Waiting; index: number }[] = [];
  runs.forEach((run, index) => {
    const step = steps[index];
    if (!step) throw new RangeError('a run of the list was given no step');
    if (mayWaitHere(run, step) && (isInOutage(run, step) || mayRetryHere(run, step, attempts)))
      again.push({ run, step, index });
    results.push(endOrHandOver(run, step));
  });
  if (again.length === 0) return results;
  const waitMs = Math.max(...again.map(({ step }) => step.waitMs));
  const outage = again.some(({ run, step }) => isInOutage(run, step));
  if (!(await (outage ? waits.waitOutOutage?.(waitMs, false) : waits.wait(waitMs)))) return results;
  const later = await runManyInline(
    again.map(({ run }) => run),
    attempts,
    waits,
    concurrency,
  );
  const byIndex = new Map(again.map(({ index }, at) => [index, later[at]]));
  return results.map((result, index) => byIndex.get(index) ?? result);
}
