// How a key's record of calls changes. Nothing else writes a doubt, or takes one away.
import { isUnanswered } from '../format/progress';
import type { AnsweredError } from '../format/stored/answers';
import { type Calls, NO_CALLS, type Standing } from '../format/stored/calls';
import { callsOf, endMsOf, presentKeyOf } from '../format/stored/read-calls';
import type { Attempt, ErrorRecord, Identity, Progress } from '../format/stored/run';
import { clip } from '../format/values/limits';

/** What has been learned of one call. One that was `turned-away` was stopped before its idempotency key was read. */
export interface Evidence {
  are: 'refused' | 'turned-away' | 'unclear' | 'in-doubt' | 'pending';
  sinceMs: number;
  lastMs: number;
}

const WORST_LAST: Standing['are'][] = ['none', 'refused', 'unclear', 'in-doubt', 'pending', 'done'];
const MOST_HEARD = 40;
const MOST_LEFT_KEYS = 100;
const MOST_ERRORS = 20;
const ERROR_LENGTH = 100;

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
function standingAs(standing: Standing, calls: Calls): Calls {
  const { under, unreported, followsRefusal, heard, forgottenAtMs, keyMark, leftKeys, errors } = calls;
  return Object.assign(
    { under, unreported, followsRefusal, heard, forgottenAtMs, keyMark, leftKeys, errors },
    standing,
  );
}

export function withCall(calls: Calls, evidence: Evidence, keyLifetimeMs = Infinity): Calls {
  const speaksForEarlier = evidence.are === 'refused' && calls.are === 'unclear' && !calls.under;
  const { are, sinceMs, lastMs } = evidence;
  const standing: Standing = are === 'refused' || are === 'turned-away' ? { are: 'refused' } : { are, sinceMs, lastMs };
  const next = standingAs(speaksForEarlier ? standing : worseOf(calls, standing), calls);
  if (!isInDoubt(standing)) next.hasFailed = true;
  if (calls.are === 'refused') next.followsRefusal = true;
  if (keyLifetimeMs < Infinity) next.forgottenAtMs ??= ('sinceMs' in calls ? calls.sinceMs : sinceMs) + keyLifetimeMs;
  if (calls.are !== 'none' && lastMs >= (next.forgottenAtMs ?? Infinity))
    next.unreported = (calls.unreported ?? 0) + (calls.isReported ? 0 : 1);
  return next;
}

/** Two records of one idempotency key. */
export function merged(own: Calls, other: Calls): Calls {
  const heard = [...new Set([...(own.heard ?? []), ...(other.heard ?? [])])].slice(-MOST_HEARD);
  return standingAs(worseOf(own, other), {
    ...own,
    followsRefusal: own.followsRefusal ?? other.followsRefusal,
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

function leftKeysWithPresent(calls: Calls): string[] {
  return [...(calls.leftKeys ?? []), presentKeyOf(calls) ?? []].flat().slice(-MOST_LEFT_KEYS);
}

/** Only the gate allows this. A key that is left by force may yet have paid, so it explains no later error. */
export function underNewKey(calls: Calls, { isForced = false } = {}): Calls {
  const { are, leftKeys, heard, errors } = calls;
  const left = isForced && are !== 'refused' ? (leftKeys ?? []) : leftKeysWithPresent(calls);
  return { are: 'none', leftKeys: are === 'none' ? leftKeys : left, heard, errors };
}

/** What is still of use once a key has succeeded: that which explains a late error. Most keys have none of it. */
export function withoutStanding({ heard, keyMark, leftKeys, errors }: Calls = NO_CALLS): Calls | undefined {
  return (heard ?? keyMark ?? leftKeys ?? errors) ? { are: 'done', heard, keyMark, leftKeys, errors } : undefined;
}

export function withKeyMark(calls: Calls, keyMark: string): Calls {
  return { ...calls, keyMark, leftKeys: calls.leftKeys?.filter((mark) => mark !== keyMark) };
}

export function wordsOf({ message }: Pick<ErrorRecord, 'message'>): string {
  return clip(message, ERROR_LENGTH);
}

/** For the next run of the key, which has none of these attempts and may yet be sent a late report of one. */
export function withErrorsOf(calls: Calls, attempts: Attempt[]): Calls {
  const words = attempts.flatMap(({ error }) => (error ? wordsOf(error) : []));
  const errors = [...new Set([...(calls.errors ?? []), ...words])].slice(-MOST_ERRORS);
  return errors.length > 0 ? { ...calls, errors } : calls;
}

/** A value that names another idempotency key makes that the one which has paid, and the present one a key that is left. */
export function withValueAbout(calls: Calls, about?: string): Calls {
  if (about === undefined || about === presentKeyOf(calls)) return calls;
  return withKeyMark({ ...calls, leftKeys: leftKeysWithPresent(calls) }, about);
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
 * Which call an error from `settle` is about. One that might be the late report of another call is `unsure`: to take it
 * for the latest call's would leave a live debit behind.
 */
export type Weight = 'repeat' | 'earlier' | 'unsure' | 'latest';

/** No answer can reach a run before its inline attempts have begun. */
export function wasHeardBefore({ heardAtMs, atMs }: AnsweredError, attempt?: Attempt): boolean {
  return attempt !== undefined && !attempt.inline && (heardAtMs ?? atMs ?? Infinity) < Date.parse(attempt.startedAt);
}

function isAboutPresentKey(calls: Calls, { about }: AnsweredError): boolean {
  return about === undefined ? calls.leftKeys === undefined : about === presentKeyOf(calls);
}

/** `answerId` tells one delivery from another, and `last` is the latest attempt. */
export function weigh(calls: Calls, answerId: string, error: AnsweredError, last?: Attempt): Weight {
  const { heard = [], unreported } = calls;
  const isSaidBefore = error.mayBeRepeat === true || heard.includes(error.tag);
  if (heard.includes(answerId) || (isSaidBefore && error.hasOwnId)) return 'repeat';
  if (calls.are === 'none' || wasHeardBefore(error, last)) return 'earlier';
  if (!isAboutPresentKey(calls, error))
    return error.about && calls.leftKeys?.includes(error.about) ? 'earlier' : 'unsure';
  return unreported !== undefined && (unreported > 0 || isSaidBefore) ? 'unsure' : 'latest';
}

/** The provider has said that the latest call moved no money. */
function reportedFailed(calls: Calls): Calls {
  const standing: Standing =
    calls.under && 'sinceMs' in calls
      ? { are: 'unclear', sinceMs: calls.sinceMs, lastMs: calls.lastMs }
      : { are: 'refused' };
  return { ...standingAs(standing, calls), hasFailed: true };
}

export function withReport(calls: Calls, answerId: string, error: AnsweredError, weight: Weight): Calls {
  if (weight === 'repeat') return calls;
  const { heard: before = [], unreported } = calls;
  const heard = [...before, error.tag, answerId].slice(-MOST_HEARD);
  if (weight !== 'latest' || calls.are === 'done') {
    const isNews = isAboutPresentKey(calls, error) && !before.includes(error.tag);
    return { ...calls, heard, unreported: unreported && isNews ? unreported - 1 : unreported };
  }
  return { ...reportedFailed(calls), heard, isReported: true };
}

/** What `reconcile` has said of a call that has given no value. */
export type Finding = 'pending' | 'failed';

/** Gives nothing for a failure that may be an earlier call's, since the latest has had no time to show. */
export function withFinding(calls: Calls, finding: Finding, askedAtMs: number, lagMs: number): Calls | undefined {
  if (!('sinceMs' in calls)) return calls;
  const { sinceMs, lastMs, followsRefusal, unreported } = calls;
  if (finding === 'pending') return standingAs({ are: 'pending', sinceMs, lastMs }, calls);
  const mayHaveTwoEndings = followsRefusal === true || unreported !== undefined;
  return mayHaveTwoEndings && askedAtMs < lastMs + lagMs ? undefined : reportedFailed(calls);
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
