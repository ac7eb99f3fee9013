// A run as its key's owner: which commands it takes, what it does next, and how it ends.
import { asCancelled, boundAttempts } from '../format/progress';
import { callsOf, callsOfFailure } from '../format/stored/read-calls';
import type {
  JoinedCalls,
  Answer,
  Answers,
  CancelNote,
  Deferred,
  Progress,
  Replacement,
  RunResult,
  Settlement,
  Start,
} from '../format/stored/run';
import { isInDoubt, madeBefore, merged, mergedAttempts, weigh, withReport } from './calls';

/** What is addressed to a key, whichever workflow owns it. */
export type Command =
  | { type: 'settle'; answer: Answer }
  /** One made with Temporal's own tools has no note. */
  | { type: 'cancel'; note?: CancelNote }
  | { type: 'calls'; joined: JoinedCalls };

/** What a run hands on to its dead letter. */
export type LateCommand = Command | { type: 'retryNow' };

/** A run is `replaceable` while no attempt can be under way, so a replacement wins whole or not at all. */
export type Phase = 'replaceable' | 'attempting' | 'decided';

export interface Inbox extends Required<Answers> {
  phase: Phase;
  isCancelled: boolean;
  /** A `retryNow` has come since it was decided. */
  isHurried?: boolean;
  /** The first value that it was given; or, once it is decided, what an answer is compared with. */
  settlement?: Settlement;
  /** Taken, and yet to be carried out. */
  replacement?: Replacement;
  replacementIds: string[];
}

const MOST_WAITING = 50;
const MOST_REMEMBERED = 200;
const WITH_NO_NOTE: CancelNote = { id: '' };

function isValue(answer: Answer): answer is Exclude<Answer, { error: unknown }> {
  return !('error' in answer);
}

function remembering(ids: string[], id: string): string[] {
  return [...ids, id].slice(-MOST_REMEMBERED);
}

/** No call can have been made, and nobody has decided its fate. */
export function mayBeReplaced({ progress, ending, redriveOf, begun, cancelled, fast }: Start): boolean {
  const hasCalled = progress !== undefined && (progress.attempts.length > 0 || callsOf(progress).are !== 'none');
  return !(fast || ending || redriveOf || begun || cancelled || hasCalled);
}

export function inboxOf(start: Start): Inbox {
  const { waiting = [], seen = [], joined = [], cancels = [] } = start.answers ?? {};
  const first = waiting.find(isValue);
  return {
    waiting,
    seen,
    joined,
    cancels: start.cancelled && cancels.length === 0 ? [WITH_NO_NOTE] : cancels,
    phase: mayBeReplaced(start) ? 'replaceable' : 'attempting',
    isCancelled: start.cancelled === true,
    settlement: first && { status: 'succeeded', value: first.value },
    replacementIds: start.replacements ?? [],
  };
}

/** The first workflow to hear of an error says when that was. */
export function heardAt(answer: Answer, nowMs: number): Answer {
  return isValue(answer) ? answer : { ...answer, error: { heardAtMs: nowMs, ...answer.error } };
}

function withAnswer(inbox: Inbox, answer: Answer, nowMs: number): Inbox {
  const { seen, waiting, settlement } = inbox;
  const isRepeat =
    seen.includes(answer.id) || (!isValue(answer) && answer.error.hasOwnId && seen.includes(answer.error.tag));
  // A recovered run's dead letter may still be in doubt, and an error ends that.
  const isTooLate = isValue(answer) ? settlement && settlement.status !== 'parked' : settlement?.status === 'succeeded';
  if (isRepeat || isTooLate) return inbox;
  return {
    ...inbox,
    seen: remembering(seen, answer.id),
    waiting: [...waiting, heardAt(answer, nowMs)].slice(-MOST_WAITING),
    settlement: settlement ?? (isValue(answer) ? { status: 'succeeded', value: answer.value } : undefined),
  };
}

export function receive(inbox: Inbox, command: Command, nowMs: number): Inbox {
  const { seen, cancels, isCancelled } = inbox;
  switch (command.type) {
    case 'settle':
      return withAnswer(inbox, command.answer, nowMs);
    case 'cancel': {
      const { note } = command;
      if (!note) return isCancelled ? inbox : { ...inbox, isCancelled: true, cancels: [WITH_NO_NOTE] };
      if (seen.includes(note.id)) return inbox;
      const noted = [...cancels.filter(({ id }) => id !== WITH_NO_NOTE.id), note].slice(0, MOST_WAITING);
      return { ...inbox, isCancelled: true, cancels: noted, seen: remembering(seen, note.id) };
    }
    case 'calls': {
      const { joined } = command;
      if (seen.includes(joined.id)) return inbox;
      const arrived = { ...joined, calls: madeBefore(joined.calls, nowMs) };
      return { ...inbox, joined: [...inbox.joined, arrived], seen: remembering(seen, joined.id) };
    }
  }
}

export function withReplacement(inbox: Inbox, replacement: Replacement): Inbox {
  const { phase, cancels, joined, replacementIds } = inbox;
  const isTaken = phase === 'replaceable' && cancels.every(({ id }) => id === WITH_NO_NOTE.id) && joined.length === 0;
  if (!isTaken || replacementIds.includes(replacement.id)) return inbox;
  return { ...inbox, replacement, replacementIds: remembering(replacementIds, replacement.id) };
}

/** A `retryNow` that follows a replacement is meant for the run that takes its place, and a late one for the dead letter. */
export function hurried(inbox: Inbox): Inbox {
  const { replacement, phase } = inbox;
  if (phase === 'decided') return { ...inbox, isHurried: true };
  if (!replacement) return inbox;
  return { ...inbox, replacement: { ...replacement, start: { ...replacement.start, startAtMs: undefined } } };
}

/** After a step that has made no call, as under a pause, it may be replaced again. */
export function afterWaitingStep(inbox: Inbox, start: Start, { progress, begun }: Deferred): Inbox {
  const isReplaceable = mayBeReplaced({ ...start, progress, begun, cancelled: inbox.isCancelled });
  return isReplaceable ? { ...inbox, phase: 'replaceable' } : inbox;
}

/** No call and no fallback may begin until the run has acted on what it has been told. */
export function hasNews({ waiting, joined, isCancelled }: Inbox): boolean {
  return isCancelled || waiting.length + joined.length > 0;
}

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

/** Puts on record all that has come, up to the first answer that needs the operation's own code. */
function hear(given: Inbox, before: Progress, isPending = before.pending !== undefined): Heard {
  let progress = given.joined.reduce(withJoined, before);
  const inbox = { ...given, joined: [] };
  const value = inbox.waiting.find(isValue);
  if (value) return { inbox: { ...inbox, waiting: [] }, progress, answer: value };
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
export function takeLate(inbox: Inbox): { inbox: Inbox; command: LateCommand } | undefined {
  const [[note, ...cancels], [first, ...joined], [answer, ...waiting]] = [inbox.cancels, inbox.joined, inbox.waiting];
  if (first) return { inbox: { ...inbox, joined }, command: { type: 'calls', joined: first } };
  if (answer) return { inbox: { ...inbox, waiting }, command: { type: 'settle', answer } };
  if (note) return { inbox: { ...inbox, cancels, isHurried: false }, command: { type: 'cancel', note } };
  return inbox.isHurried ? { inbox: { ...inbox, isHurried: false }, command: { type: 'retryNow' } } : undefined;
}
