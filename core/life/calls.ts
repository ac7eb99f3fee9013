// How a key's record of calls changes. Nothing else writes a doubt, or takes one away.
import { isUnanswered } from '../format/progress';
import type { Calls, Standing } from '../format/stored/calls';
import { callsOf, endMsOf } from '../format/stored/read-calls';
import type { AnsweredError, Attempt, Identity, Progress } from '../format/stored/run';

/** What has been learned of one call. One that was `turned-away` was stopped before its idempotency key was read. */
export interface Evidence {
  are: 'refused' | 'turned-away' | 'unclear' | 'in-doubt' | 'pending';
  sinceMs: number;
  lastMs: number;
}

const WORST_LAST: Standing['are'][] = ['none', 'refused', 'unclear', 'in-doubt', 'pending', 'done'];
const MOST_HEARD = 40;

/** Money may have moved, as far as anyone can tell from the record alone. */
export function isInDoubt({ are }: Standing): boolean {
  return are === 'in-doubt' || are === 'pending' || are === 'done';
}

function worseOf(first: Standing, second: Standing): Standing {
  const [lesser, worse] =
    WORST_LAST.indexOf(first.are) > WORST_LAST.indexOf(second.are) ? [second, first] : [first, second];
  if (!('sinceMs' in worse)) return { are: worse.are };
  if (!('sinceMs' in lesser)) return { are: worse.are, sinceMs: worse.sinceMs, lastMs: worse.lastMs };
  // A key's lifetime runs from the first doubt, however long the provider had been down before that.
  const sinceMs = isInDoubt(lesser) === isInDoubt(worse) ? Math.min(lesser.sinceMs, worse.sinceMs) : worse.sinceMs;
  return { are: worse.are, sinceMs, lastMs: Math.max(lesser.lastMs, worse.lastMs) };
}

/** The standing, with what the record knows beside its latest call. */
function standingAs(standing: Standing, { under, unreported, heard, forgottenAtMs }: Calls): Calls {
  return Object.assign({ under, unreported, heard, forgottenAtMs }, standing);
}

/** Once the present idempotency key is left, or may have been forgotten. */
function unreportedThen({ unreported = 0, isReported }: Calls): number {
  return unreported + (isReported ? 0 : 1);
}

export function withCall(calls: Calls, evidence: Evidence, keyLifetimeMs = Infinity): Calls {
  const speaksForEarlier = evidence.are === 'refused' && calls.are === 'unclear' && !calls.under;
  const { are, sinceMs, lastMs } = evidence;
  const standing: Standing = are === 'refused' || are === 'turned-away' ? { are: 'refused' } : { are, sinceMs, lastMs };
  const next = standingAs(speaksForEarlier ? standing : worseOf(calls, standing), calls);
  if (!isInDoubt(standing)) next.hasFailed = true;
  if (keyLifetimeMs < Infinity) next.forgottenAtMs ??= ('sinceMs' in calls ? calls.sinceMs : sinceMs) + keyLifetimeMs;
  if (calls.are !== 'none' && lastMs >= (next.forgottenAtMs ?? Infinity)) next.unreported = unreportedThen(calls);
  return next;
}

/** Two records of one idempotency key. */
export function merged(own: Calls, other: Calls): Calls {
  const heard = [...new Set([...(own.heard ?? []), ...(other.heard ?? [])])].slice(-MOST_HEARD);
  return standingAs(worseOf(own, other), {
    are: 'none',
    under: own.under ?? other.under,
    unreported: own.unreported ?? other.unreported,
    forgottenAtMs: own.forgottenAtMs ?? other.forgottenAtMs,
    heard: heard.length > 0 ? heard : undefined,
  });
}

/** The attempts that go with two such records. A repeated delivery adds none. */
export function mergedAttempts(own: Attempt[], other: Attempt[]): Attempt[] {
  return [...other.filter(({ startedAt }) => !own.some((attempt) => attempt.startedAt === startedAt)), ...own];
}

/** Only the gate allows this. */
export function underNewKey(calls: Calls): Calls {
  const { are, unreported, heard } = calls;
  return { are: 'none', unreported: are === 'none' ? unreported : unreportedThen(calls), heard };
}

/** Another input is to go out under the idempotency key that this identity has. */
export function underOldKey(calls: Calls, { key, variant }: Identity): Calls {
  return { ...calls, under: calls.under ?? { key, variant } };
}

/** The next call is to have the same idempotency key, though the last one has failed. */
export function stayingOnKey(calls: Calls): Calls {
  return { ...calls, hasFailed: undefined };
}

/** A person has forced another call. That proves nothing of the earlier ones. */
export function overruled(calls: Calls, nowMs: number): Calls {
  return isInDoubt(calls) ? standingAs({ are: 'unclear', sinceMs: nowMs, lastMs: nowMs }, calls) : calls;
}

/** These calls were timed by a clock that nobody has compared with Temporal's. All that is sure is that they came before now. */
export function madeBefore(calls: Calls, nowMs: number): Calls {
  return 'sinceMs' in calls ? { ...calls, sinceMs: Math.min(calls.sinceMs, nowMs), lastMs: nowMs } : calls;
}

/**
 * Which call an error from `settle` is about. An error names no call, so one that might be the late report of an
 * earlier idempotency key is `unsure`: to take it for the latest call's would leave a live debit behind.
 */
export type Weight = 'repeat' | 'earlier' | 'unsure' | 'latest';

/** `answerId` tells one delivery from another, and `last` is the latest attempt. */
export function weigh(calls: Calls, answerId: string, error: AnsweredError, last?: Attempt): Weight {
  const { heard = [], unreported } = calls;
  const isSaidBefore = error.mayBeRepeat === true || heard.includes(error.tag);
  if (heard.includes(answerId) || (isSaidBefore && error.hasOwnId)) return 'repeat';
  // No answer can reach a run before its inline attempts have begun.
  const calledAtMs = last && !last.inline ? Date.parse(last.startedAt) : 0;
  if (calls.are === 'none' || (error.heardAtMs ?? error.atMs ?? Infinity) < calledAtMs) return 'earlier';
  return unreported !== undefined && (unreported > 0 || isSaidBefore) ? 'unsure' : 'latest';
}

export function withReport(calls: Calls, answerId: string, error: AnsweredError, weight: Weight): Calls {
  if (weight === 'repeat') return calls;
  const { heard: before = [], unreported } = calls;
  const heard = [...before, error.tag, answerId].slice(-MOST_HEARD);
  if (weight !== 'latest' || calls.are === 'done') {
    const isNews = unreported !== undefined && unreported > 0 && !before.includes(error.tag);
    return { ...calls, heard, unreported: isNews ? unreported - 1 : unreported };
  }
  const standing: Standing =
    calls.under && 'sinceMs' in calls
      ? { are: 'unclear', sinceMs: calls.sinceMs, lastMs: calls.lastMs }
      : { are: 'refused' };
  return { ...standingAs(standing, calls), heard, hasFailed: true, isReported: true };
}

export function noteCall(progress: Progress, evidence: Evidence, keyLifetimeMs?: number): void {
  progress.calls = withCall(callsOf(progress), evidence, keyLifetimeMs);
  progress.askedAtMs = undefined;
}

/**
 * For a call that may have been made, and that left no record. It began no earlier than `notBeforeMs`. A provider's
 * memory of a key runs from the call, and not from when its loss is noticed, which may be days later.
 */
export function putInDoubt(progress: Progress, notBeforeMs: number, nowMs: number): void {
  const last = progress.attempts.at(-1);
  const sinceMs = progress.runningSinceMs ?? (last ? endMsOf(last) : notBeforeMs);
  noteCall(progress, { are: 'in-doubt', sinceMs, lastMs: nowMs });
}

/**
 * Where no dead letter follows, only the attempts tell a caller of a doubt. One that none of them shows, as from an
 * earlier run of the key or a workflow task that was thrown away, is put before them.
 */
export function showDoubtInAttempts(progress: Progress): void {
  const calls = callsOf(progress);
  if (calls.are !== 'in-doubt' || progress.attempts.some(isUnanswered)) return;
  const error = { type: 'UnansweredCall', message: 'an earlier call may have acted, and its answer is not known' };
  const startedAt = new Date(calls.sinceMs).toISOString();
  progress.attempts.unshift({ attempt: 1, startedAt, durationMs: 0, error, outcome: 'unknown', free: true });
}

/** A success that reached a heartbeat but never the workflow is an attempt whose answer was lost. */
export function withoutLostSuccess(progress: Progress): Progress {
  const last = progress.attempts.at(-1);
  if (!last || last.error || last.outcome === 'pending') return progress;
  const before = { ...progress, count: last.attempt - 1, attempts: progress.attempts.slice(0, -1) };
  noteCall(before, { are: 'in-doubt', sinceMs: Date.parse(last.startedAt), lastMs: endMsOf(last) });
  return before;
}
