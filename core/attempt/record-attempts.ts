// Puts calls on record: in the run's progress, the metrics, the log and the listeners.
import { WorkerLostError } from '../policy/error-classes';
import { chooseRule } from '../policy/recover';
import { addAttempt } from '../format/progress';
import { tellListeners, hasListeners, logFields } from './end-run';
import { recordError } from '../format/error-record';
import { observers } from './observers';
import type { Run } from './run';
import type { Attempt } from '../format/stored-run';

export interface FailureToRecord {
  startedMs: number;
  error: Error;
  /** The other side may have acted. */
  unknown: boolean;
  /** It spends no attempt. */
  free?: boolean;
}

let lastStamp = { ms: 0, text: '' };

/** A busy route starts many attempts in one millisecond, and formatting a date is slow. */
function stamp(ms: number): string {
  if (lastStamp.ms !== ms) lastStamp = { ms, text: new Date(ms).toISOString() };
  return lastStamp.text;
}

function newEntry({ progress, inline }: Run, startedMs: number): Attempt {
  const entry: Attempt = {
    attempt: progress.count + 1,
    startedAt: stamp(startedMs),
    durationMs: Date.now() - startedMs,
  };
  if (inline) entry.inline = true;
  return entry;
}

function add({ operation, progress }: Run, entry: Attempt, outcome: 'succeeded' | 'failed' | 'unknown'): void {
  addAttempt(progress, entry);
  for (const observer of observers) observer.attempt(operation.name, outcome, entry.durationMs);
}

export function recordSuccess(run: Run, startedMs: number): void {
  const { operation, progress } = run;
  if (run.isUnwatched && progress.attempts.length === 0) {
    for (const observer of observers) observer.attempt(operation.name, 'succeeded', Date.now() - startedMs);
    return;
  }
  add(run, newEntry(run, startedMs), 'succeeded');
}

export function recordFailure(run: Run, { startedMs, error, unknown, free }: FailureToRecord): void {
  const entry: Attempt = { ...newEntry(run, startedMs), error: recordError(error) };
  if (unknown) entry.outcome = 'unknown';
  if (free) entry.free = true;
  const rules = run.operation.definition.recover ?? [];
  const rule = chooseRule(rules, error);
  run.progress.recoverClass = rule?.errorClass.name;
  run.progress.recoverIndex = rule && rules.indexOf(rule);
  add(run, entry, unknown ? 'unknown' : 'failed');
}

/** For a first attempt that was lost, or failed in the schema, and so may not have come as far as `onOpen`. */
export async function reportOpenIfFirst(run: Run): Promise<void> {
  if (run.progress.attempts.length === 0) await tellListeners(run, 'onOpen', run.progress.count + 1);
}

/** Tells the log and the listeners of the attempt that was last recorded. */
export async function reportFailure(run: Run, error: Error, waitMs?: number): Promise<void> {
  const { count, attempts } = run.progress;
  run.logger.warn({ ...logFields(run, count), error: attempts.at(-1)?.error, waitMs }, 'attempt failed');
  if (hasListeners(run)) await tellListeners(run, 'onError', count, { error, waitMs });
}

/**
 * Puts on record the attempts up to `begun` that no worker reported, and gives the last one's error. `cutOff` makes
 * that error, where something other than a lost worker ended it.
 */
export async function recordLost(run: Run, begun: number, cutOff?: () => Error): Promise<Error | undefined> {
  let error: Error | undefined;
  while (run.progress.count < begun) {
    await reportOpenIfFirst(run);
    error = cutOff && run.progress.count === begun - 1 ? cutOff() : new WorkerLostError();
    recordFailure(run, { startedMs: run.progress.runningSinceMs ?? Date.now(), error, unknown: true });
    await reportFailure(run, error);
  }
  return error;
}
