// A run as its key's owner: what it does next, and how it ends.
import { asCancelled, boundAttempts } from '../format/progress';
import type { Answer, CancelNote, JoinedCalls } from '../format/stored/answers';
import { callsOf, callsOfFailure } from '../format/stored/read-calls';
import type { Deferred, Progress, RunResult } from '../format/stored/run';
import type { Start } from '../format/stored/start';
import { isInDoubt, merged, mergedAttempts, wasHeardBefore, weigh, withReport, withValueAbout } from './calls';
import { type Inbox, isValue, type LateCommand, remembering, type Value, withLate } from './inbox';

interface Heard {
  inbox: Inbox;
  progress: Progress;
  /** A value, or the error that the pending attempt is to fail with. */
  answer?: Answer;
}

function withJoined(progress: Progress, { calls, attempts }: JoinedCalls): Progress {
  return {
    ...progress,
    calls: merged(callsOf(progress), calls),
    askedAtMs: undefined,
    attempts: boundAttempts(mergedAttempts(progress.attempts, attempts)),
  };
}

/** An error that came before the value was no chargeback, and nor is its repeat. One that came after it may be. */
function hearValue(inbox: Inbox, before: Progress, value: Value): Heard {
  const at = inbox.waiting.indexOf(value);
  let calls = withValueAbout(callsOf(before), value.about);
  for (const earlier of inbox.waiting.slice(0, at))
    if (!isValue(earlier)) calls = withReport(calls, earlier.id, earlier.error, 'earlier');
  const late = withLate(inbox.waiting.slice(at + 1), inbox.late);
  return { inbox: { ...inbox, waiting: [], late }, progress: { ...before, calls }, answer: value };
}

/** Puts on record all that has come, up to the first answer that needs the operation's own code. */
function hear(given: Inbox, before: Progress, isPending = before.pending !== undefined): Heard {
  let progress = given.joined.reduce(withJoined, before);
  const inbox = { ...given, joined: [] };
  const value = inbox.waiting.find(isValue);
  if (value) return hearValue(inbox, progress, value);
  // Until an activity has stored a record, errors stay where they are, as the histories of earlier releases have it.
  const { calls: stored } = progress;
  for (const [at, { id, error: told }] of inbox.waiting.filter((answer) => 'error' in answer).entries()) {
    const error = { ...told, mayBeRepeat: inbox.seen.includes(told.tag) };
    const calls = callsOf(progress);
    const weight = weigh(calls, id, error, progress.attempts.at(-1));
    if (isPending && (weight === 'latest' || weight === 'unsure')) {
      const waiting = stored ? inbox.waiting.slice(at + 1) : [];
      return {
        inbox: { ...inbox, waiting, seen: remembering(inbox.seen, error.tag) },
        progress,
        answer: { id, error },
      };
    }
    if (stored) progress = { ...progress, calls: withReport(calls, id, error, weight) };
  }
  return { inbox: stored ? { ...inbox, waiting: [] } : inbox, progress };
}

/** Whether a wait is to end now. */
export function hasAnswer(inbox: Inbox, progress: Progress): boolean {
  return inbox.replacement !== undefined || (inbox.waiting.length > 0 && hear(inbox, progress).answer !== undefined);
}

export type Move =
  | { is: 'attempt' }
  /** With no answer, it asks `reconcile` about the attempt that is pending. */
  | { is: 'hear'; answer?: Answer }
  | { is: 'weigh-takeover' }
  | { is: 'conclude'; reason: 'exhausted' | 'cancelled' };

export function nextMove(
  given: Inbox,
  before: Progress,
  hasAttemptsLeft: boolean,
): Omit<Heard, 'answer'> & { move: Move } {
  const { inbox, progress, answer } = hear({ ...given, phase: 'attempting' }, before);
  const next = (move: Move): ReturnType<typeof nextMove> => ({ inbox, progress, move });
  if (answer) return next({ is: 'hear', answer });
  if (inbox.isCancelled) return next({ is: 'conclude', reason: 'cancelled' });
  if (inbox.takeover) return next({ is: 'weigh-takeover' });
  if (progress.pending) return next({ is: 'hear' });
  return next(hasAttemptsLeft && !progress.stopped ? { is: 'attempt' } : { is: 'conclude', reason: 'exhausted' });
}

/** A value that came while the last attempt was failing makes that failure no ending. */
export function afterMove({ waiting }: Inbox, step: RunResult | Deferred): RunResult | Deferred {
  const isOverruled = step.status === 'failed' && waiting.some(isValue);
  return isOverruled ? { status: 'held', waitMs: 0, why: '', progress: step.progress } : step;
}

export interface Decision {
  inbox: Inbox;
  ending: RunResult;
  isParked: boolean;
  /**
   * Whether it may be told in the workflow task that has decided it. Temporal throws away a task that a signal meets as it
   * closes the workflow, and does it again with that news. Only a success that history already holds comes out the same.
   */
  isFinal: boolean;
  cancel?: CancelNote;
  hasValueComing?: true;
}

/** From here on the ending stands. What comes later is the dead letter's, if there is one. */
export function decide(
  given: Inbox,
  ended: RunResult,
  { redriveOf, parksDoubt }: Partial<Start>,
  isInHistory: boolean,
): Decision {
  const { status, value, givenAs } = ended;
  const inbox: Inbox = { ...given, phase: 'decided', cancels: [], settlement: { status, value, givenAs } };
  if (ended.status === 'succeeded') return { inbox, ending: ended, isParked: false, isFinal: isInHistory };

  // A value that the run has taken is not dropped, though a fallback has run meanwhile. It resolves the dead letter.
  const hasValue = given.waiting.some(isValue);
  const heard = hasValue ? { inbox, progress: ended.progress } : hear(inbox, ended.progress, false);
  const ending = { ...ended, progress: heard.progress };
  const hasUnseenDoubt = given.joined.some(({ calls }) => isInDoubt(calls));
  const holdsItsSaga = parksDoubt === true && isInDoubt(callsOfFailure(ending));
  const isParked = ended.park || redriveOf !== undefined || hasValue || hasUnseenDoubt || holdsItsSaga;
  return {
    inbox: isParked ? { ...heard.inbox, settlement: { status: 'parked' } } : heard.inbox,
    ending: given.isCancelled ? asCancelled(ending) : ending,
    isParked,
    isFinal: false,
    cancel: given.cancels.find(({ discard }) => discard) ?? given.cancels[0],
    hasValueComing: hasValue || undefined,
  };
}

/** With no dead letter to take a late cancel, only the reason can stop an outer call from running the key again. */
export function endingAtClose({ isCancelled }: Inbox, { ending, isParked }: Decision): RunResult {
  return isCancelled && !isParked && ending.status === 'failed' ? asCancelled(ending) : ending;
}

/** The next command that has come too late for the run. A cancel may close the dead letter, so it waits for the answers. */
export function takeLate(inbox: Inbox): { inbox: Inbox; command: LateCommand; isAfterAValue?: true } | undefined {
  const [[note, ...cancels], [first, ...joined], [answer, ...waiting]] = [inbox.cancels, inbox.joined, inbox.waiting];
  const [later, ...late] = inbox.late;
  if (first) return { inbox: { ...inbox, joined }, command: { type: 'calls', joined: first } };
  if (answer) return { inbox: { ...inbox, waiting }, command: { type: 'settle', answer } };
  if (later) return { inbox: { ...inbox, late }, command: { type: 'settle', answer: later }, isAfterAValue: true };
  if (note) return { inbox: { ...inbox, cancels, isHurried: false }, command: { type: 'cancel', note } };
  return inbox.isHurried ? { inbox: { ...inbox, isHurried: false }, command: { type: 'retryNow' } } : undefined;
}

/** The answers that a run with no dead letter has not used, and that may contradict its ending. */
export function takeUnused(inbox: Inbox, { status, value, progress }: RunResult): { inbox: Inbox; answers: Answer[] } {
  const last = progress.attempts.at(-1);
  const mayContradict = (answer: Answer): boolean => {
    if (isValue(answer)) return status !== 'succeeded' || JSON.stringify(answer.value) !== JSON.stringify(value);
    return status === 'succeeded' && !wasHeardBefore(answer.error, last);
  };
  const answers = [...inbox.waiting, ...inbox.late].filter(mayContradict);
  return { inbox: { ...inbox, waiting: [], late: [] }, answers };
}
