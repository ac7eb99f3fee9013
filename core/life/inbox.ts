// The commands that a run has been sent, and which of them it takes.
import type { Answer, Answers, CancelNote, JoinedCalls, Settlement } from '../format/stored/answers';
import { callsOf } from '../format/stored/read-calls';
import type { Deferred } from '../format/stored/run';
import type { Replacement, Takeovers, Start } from '../format/stored/start';
import { madeBefore } from './calls';
import { startOfTakeover, WHY_NOT } from './takeover';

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
  /** One that the gate has yet to allow. It is `held` while `reconcile` needs more time. */
  takeover?: { replacement: Replacement; isHeld: boolean };
  refusedTakeovers: Takeovers['refused'];
}

const MOST_WAITING = 50;
const MOST_REMEMBERED = 200;
const WITH_NO_NOTE: CancelNote = { id: '' };

export type Value = Exclude<Answer, { error: unknown }>;

export function isValue(answer: Answer): answer is Value {
  return !('error' in answer);
}

export function remembering(ids: string[], id: string): string[] {
  return [...ids, id].slice(-MOST_REMEMBERED);
}

/** No call can have been made, and nobody has decided its fate. */
export function mayBeReplaced({ progress, ending, redriveOf, begun, cancelled, fast }: Start): boolean {
  const hasCalled = progress !== undefined && (progress.attempts.length > 0 || callsOf(progress).are !== 'none');
  return !(fast || ending || redriveOf || begun || cancelled || hasCalled);
}

export function inboxOf(start: Start): Inbox {
  const { waiting = [], seen = [], late = [], joined = [], cancels = [] } = start.answers ?? {};
  const first = waiting.find(isValue);
  return {
    waiting,
    seen,
    late,
    joined,
    cancels: start.cancelled && cancels.length === 0 ? [WITH_NO_NOTE] : cancels,
    phase: mayBeReplaced(start) ? 'replaceable' : 'attempting',
    isCancelled: start.cancelled === true,
    settlement: first && { status: 'succeeded', value: first.value },
    replacementIds: start.replacements ?? [],
    refusedTakeovers: [],
  };
}

/** The first workflow to hear of an error says when that was. */
export function heardAt(answer: Answer, nowMs: number): Answer {
  return isValue(answer) ? answer : { ...answer, error: { heardAtMs: nowMs, ...answer.error } };
}

/** A provider sends one event many times, and the copies must not crowd out another. */
export function withLate(late: Answer[], more: Answer[]): Answer[] {
  const byContent = [...late, ...more].map(
    (answer) => [isValue(answer) ? JSON.stringify([answer.value]) : answer.error.tag, answer] as const,
  );
  return [...new Map(byContent).values()].slice(-MOST_WAITING);
}

function withAnswer(inbox: Inbox, answer: Answer, nowMs: number): Inbox {
  const { seen, waiting, settlement } = inbox;
  const isRepeat =
    seen.includes(answer.id) || (!isValue(answer) && answer.error.hasOwnId && seen.includes(answer.error.tag));
  // A recovered run's dead letter may still be in doubt, and an error ends that.
  const isTooLate = isValue(answer) ? settlement && settlement.status !== 'parked' : settlement?.status === 'succeeded';
  if (isRepeat) return inbox;
  if (isTooLate) return { ...inbox, seen: remembering(seen, answer.id), late: withLate(inbox.late, [answer]) };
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

function taking(inbox: Inbox, replacement: Replacement): Inbox {
  const replacementIds = remembering(inbox.replacementIds, replacement.id);
  return { ...inbox, replacement, replacementIds, takeover: undefined };
}

function refusing(inbox: Inbox, id: string, why: string): Inbox {
  return {
    ...inbox,
    takeover: undefined,
    refusedTakeovers: [...inbox.refusedTakeovers, { id, why }].slice(-MOST_WAITING),
  };
}

/** A takeover that is neither taken nor refused is sent again, to whoever has the key by then. */
export function withReplacement(inbox: Inbox, replacement: Replacement, { redriveOf }: Partial<Start>): Inbox {
  const { phase, cancels, joined, replacementIds, refusedTakeovers } = inbox;
  const isRepeat = replacementIds.includes(replacement.id) || refusedTakeovers.some(({ id }) => id === replacement.id);
  if (isRepeat || inbox.takeover) return inbox;
  if (phase === 'replaceable' && cancels.every(({ id }) => id === WITH_NO_NOTE.id) && joined.length === 0)
    return taking(inbox, replacement);
  if (!replacement.start.unlessDone || phase === 'decided' || inbox.replacement) return inbox;
  if (redriveOf) return refusing(inbox, replacement.id, WHY_NOT.redriving);
  return { ...inbox, takeover: { replacement, isHeld: false } };
}

/** A takeover cuts off no call, so it is weighed between two attempts. */
export function wantsGap({ takeover }: Inbox): boolean {
  return takeover?.isHeld === false;
}

/** What has come while the gate was being asked makes its yes void, and it is asked again. */
export function afterWeighing(inbox: Inbox, { replaced }: Partial<Start>, step: Deferred, atMs: number): Inbox {
  const { takeover, isCancelled, waiting, joined } = inbox;
  const { takeover: verdict, progress } = step;
  if (!takeover) return inbox;
  const { replacement } = takeover;
  if (!verdict) return { ...inbox, takeover: { replacement, isHeld: true } };
  if ('refusal' in verdict) return refusing(inbox, replacement.id, verdict.refusal);
  if (isCancelled || waiting.length + joined.length > 0) return inbox;
  const before = { attempts: progress.attempts, hasEnded: false, replaced, atMs };
  return taking(inbox, { ...replacement, start: startOfTakeover(replacement, verdict.inherited, before) });
}

export function takeoversOf({ replacementIds, refusedTakeovers, takeover, phase }: Inbox): Takeovers {
  return {
    taken: replacementIds,
    refused: refusedTakeovers,
    isWeighing: takeover !== undefined || phase === 'decided',
  };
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
export function hasNews({ waiting, joined, isCancelled, takeover }: Inbox): boolean {
  return isCancelled || takeover !== undefined || waiting.length + joined.length > 0;
}
