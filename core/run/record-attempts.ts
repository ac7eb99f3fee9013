// Puts calls on record: in the run's progress, the metrics, the log and the listeners.
import { recordError } from '../format/errors/error-record';
import { forLog } from '../format/errors/own-fields';
import { addAttempt, addLaterAnswer, isUnanswered } from '../format/progress';
import { callsOf } from '../format/stored/read-calls';
import type { Attempt, LaterAnswer } from '../format/stored/run';
import { type Evidence, noteCall, withKeyMark } from '../life/calls';
import { chooseRule } from '../policy/recover';
import { keyMarkOf } from '../runtime/ids';
import { idempotencyKeyOfRun, type Run, temporalNowMs } from './run';
import { hasListeners, logFields, tellListeners } from './tell-listeners';

export interface FailureToRecord {
  startedMs: number;
  error: Error;
  /** What it shows of the call. Absent where none was made, or the record has it already. */
  shows?: Evidence['are'];
  /** It spends no attempt. */
  free?: boolean;
  /** The pending attempt that it is the answer to. That call keeps its own times. */
  answerTo?: Attempt;
}

let lastStamp = { ms: 0, text: '' };

/** A busy route starts many attempts in one millisecond, and formatting a date is slow. */
function stamp(ms: number): string {
  if (lastStamp.ms !== ms) lastStamp = { ms, text: new Date(ms).toISOString() };
  return lastStamp.text;
}

function newEntry(run: Run, startedMs: number): Attempt {
  const { progress, inline } = run;
  const entry: Attempt = {
    attempt: progress.count + 1,
    startedAt: stamp(temporalNowMs(run, startedMs)),
    durationMs: Date.now() - startedMs,
  };
  if (inline) entry.inline = true;
  return entry;
}

function add(run: Run, entry: Attempt, outcome: 'succeeded' | 'failed' | 'unknown'): void {
  addAttempt(run.progress, entry);
  for (const observer of run.observers) observer.attempt(run.operation.name, outcome, entry.durationMs);
}

export function recordSuccess(run: Run, startedMs: number): void {
  const { operation, progress } = run;
  if (run.isUnwatched && progress.attempts.length === 0) {
    for (const observer of run.observers) observer.attempt(operation.name, 'succeeded', Date.now() - startedMs);
    return;
  }
  add(run, newEntry(run, startedMs), 'succeeded');
}

/** So that a workflow can tell which answers name the present idempotency key. A first one needs no mark. */
export function noteKey(run: Run): void {
  const { operation, progress, inline } = run;
  if (inline) return;
  const { key, variant } = run.identity();
  if (variant === undefined && !progress.keyNumber && !progress.calls?.leftKeys) return;
  progress.calls = withKeyMark(callsOf(progress), keyMarkOf(operation.name, key, idempotencyKeyOfRun(run)));
}

function noteCallSince(run: Run, startedMs: number, are: Evidence['are']): void {
  const evidence = { are, sinceMs: temporalNowMs(run, startedMs), lastMs: temporalNowMs(run) };
  noteCall(run.progress, evidence, run.operation.terms.keyLifetimeMs);
}

/** The rule is chosen while the real error is at hand, since only its record reaches another process. */
export function noteRuleFor({ operation, progress }: Run, error: Error): void {
  const rules = operation.definition.recover ?? [];
  const rule = rules.length > 0 ? chooseRule(rules, error) : undefined;
  progress.recoverClass = rule?.errorClass.name;
  progress.recoverIndex = rule && rules.indexOf(rule);
}

export function recordPending(run: Run, startedMs: number): void {
  noteCallSince(run, startedMs, 'pending');
  add(run, { outcome: 'pending', ...newEntry(run, startedMs) }, 'succeeded');
}

export function recordAnswer(run: Run, attempt: Attempt, answer: Omit<LaterAnswer, 'at'>): void {
  addLaterAnswer(attempt, { at: stamp(temporalNowMs(run)), ...answer });
}

/** `reconcile` says that the last attempt has yet to end. For a redrive, that call was an earlier run's. */
export function recordFoundPending(run: Run): void {
  const { progress } = run;
  const last = progress.attempts.pop() ?? { ...newEntry(run, Date.now()), later: { answers: [] } };
  if (last.outcome !== 'pending') recordAnswer(run, last, { from: 'reconcile', is: 'pending' });
  addAttempt(progress, { ...last, outcome: 'pending', free: undefined });
}

/** `reconcile` has the error that the last attempt would have met, had it been answered. */
export function recordFoundFailure(run: Run, error: Error): void {
  const last = run.progress.attempts.at(-1);
  run.progress.pending = undefined;
  if (!last || !isUnanswered(last)) return;
  const record = recordError(error, { fields: true });
  recordAnswer(run, last, { from: 'reconcile', is: 'failed', error: record });
  last.error = record;
  delete last.outcome;
  noteRuleFor(run, error);
}

export function recordFailure(run: Run, { startedMs, error, shows, free, answerTo }: FailureToRecord): void {
  const unknown = shows === 'in-doubt';
  if (shows) noteCallSince(run, startedMs, shows);
  else run.progress.calls = callsOf(run.progress);
  const entry = answerTo ? { ...answerTo, outcome: undefined } : newEntry(run, startedMs);
  entry.error = recordError(error, { fields: true });
  if (unknown) entry.outcome = 'unknown';
  if (free) entry.free = true;
  noteRuleFor(run, error);
  add(run, entry, unknown ? 'unknown' : 'failed');
}

/** For a first attempt that was lost, or failed in the schema, and so may not have come as far as `onOpen`. */
export async function reportOpenIfFirst(run: Run): Promise<void> {
  if (run.progress.attempts.length === 0) await tellListeners(run, 'onOpen', run.progress.count + 1);
}

/** Tells the log and the listeners of the attempt that was last recorded. */
export function reportFailure(run: Run, error: Error, waitMs?: number): Promise<void> | undefined {
  const { count, attempts } = run.progress;
  const record = attempts.at(-1)?.error;
  const { operation, key } = logFields(run, count);
  run.logger.warn({ operation, key, attempt: count, error: record && forLog(record), waitMs }, 'attempt failed');
  return hasListeners(run) ? tellListeners(run, 'onError', count, { error, waitMs }) : undefined;
}
