// Attempts as events: each call as it ended, and then each answer to it, at its own time.
import { callEndMsOf, endMsOf } from '../../core/format/stored/read-calls';
import type { Attempt, ErrorRecord, LaterAnswer } from '../../core/format/stored/run';
import { isoOf } from '../../core/runtime/timers';
import type { KeyEvent } from './types';

/**
 * A worker only estimates Temporal's clock, and an inline caller goes by its own. So an attempt's events are kept between
 * the two times that history has on either side of it.
 */
export interface PlacedAttempt {
  attempt: Attempt;
  fromMs?: number;
  untilMs?: number;
  /** When it began, where history knows that better than the attempt does. */
  startedMs?: number;
}

export function noteOfAnswer(is: LaterAnswer['is'], error?: ErrorRecord): string {
  if (error) return `${error.type}: ${error.message}`;
  return is === 'pending' ? 'the provider has it, and answers later' : `it has ${is}`;
}

/** An attempt that was stored with no such record shows only that an answer has come, and not when. */
function laterOf(attempt: Attempt): Attempt['later'] {
  const { later, outcome, error, startedAt, durationMs } = attempt;
  if (later || (outcome !== 'settled' && outcome !== 'reconciled')) return later;
  if (error || durationMs > 0) return { call: { error, outcome: error ? 'unknown' : 'pending' }, answers: [] };
  // No call was made. Where `settle` or a person has given the value, their own events tell of that.
  return { answers: outcome === 'reconciled' ? [{ at: startedAt, from: 'reconcile', is: 'succeeded' }] : [] };
}

function eventsOfAnswer({ at, from, is, error }: LaterAnswer): KeyEvent[] {
  const answered: KeyEvent = {
    at,
    type: from === 'settle' ? 'settled' : 'reconciled',
    answer: is,
    note: noteOfAnswer(is, error),
  };
  return is === 'pending' ? [answered, { at, type: 'pending' }] : [answered];
}

function eventsOfCall(attempt: Attempt): KeyEvent[] {
  const called: KeyEvent = { at: attempt.startedAt, type: 'attempt', attempt };
  return attempt.outcome === 'pending' ? [called, { at: isoOf(callEndMsOf(attempt)), type: 'pending' }] : [called];
}

export function eventsOfAttempt(attempt: Attempt): KeyEvent[] {
  const later = laterOf(attempt);
  if (!later) return eventsOfCall(attempt);
  const { call, answers } = later;
  const ofCall = call ? eventsOfCall({ ...attempt, error: call.error, outcome: call.outcome }) : [];
  return [...ofCall, ...answers.flatMap(eventsOfAnswer)];
}

function waitBetween(attempt: Attempt, next?: Attempt): KeyEvent[] {
  const isItsRetry =
    next && next.redrive === attempt.redrive && next.attempt === attempt.attempt + (attempt.free ? 0 : 1);
  if (!isItsRetry || !eventsOfAttempt(next).some(({ type }) => type === 'attempt')) return [];
  // An answer may also come once the next call has been made.
  const endedMs = endMsOf(attempt) <= Date.parse(next.startedAt) ? endMsOf(attempt) : callEndMsOf(attempt);
  return [{ at: isoOf(endedMs), type: 'wait', waitMs: Math.max(0, Date.parse(next.startedAt) - endedMs) }];
}

function keptInItsRun({ fromMs = -Infinity, untilMs = Infinity }: PlacedAttempt, at: string): string {
  return isoOf(Math.min(Math.max(fromMs, Date.parse(at)), untilMs));
}

/** A run makes one call after another, whatever the clocks of its workers say. */
export function inTurn(ofOneRun: PlacedAttempt[]): PlacedAttempt[] {
  let earliestMs = -Infinity;
  return ofOneRun.map((given) => {
    const { attempt, fromMs = -Infinity, startedMs = Date.parse(attempt.startedAt) } = given;
    if (attempt.inline) return given;
    const placed = { ...given, fromMs: Math.max(fromMs, earliestMs) };
    earliestMs = Date.parse(keptInItsRun(placed, isoOf(startedMs + attempt.durationMs)));
    return placed;
  });
}

/** A run and its dead letter both hold an attempt. The dead letter's comes last, and says which redrive made it. */
function distinct(all: PlacedAttempt[]): PlacedAttempt[] {
  const byIdentity = new Map<string, PlacedAttempt>();
  for (const placed of all) {
    const { startedAt, attempt, free } = placed.attempt;
    const identity = `${startedAt} ${attempt} ${free}`;
    const known = byIdentity.get(identity) ?? placed;
    const { startedMs = placed.startedMs } = known;
    const fromMs = Math.max(known.fromMs ?? -Infinity, placed.fromMs ?? -Infinity);
    const untilMs = Math.min(known.untilMs ?? Infinity, placed.untilMs ?? Infinity);
    const dated = startedMs === undefined ? placed.attempt : { ...placed.attempt, startedAt: isoOf(startedMs) };
    byIdentity.set(identity, { attempt: dated, fromMs, untilMs, startedMs });
  }
  return [...byIdentity.values()];
}

export function eventsOfAttempts(all: PlacedAttempt[]): KeyEvent[] {
  const startOf = (placed: PlacedAttempt): string => keptInItsRun(placed, placed.attempt.startedAt);
  const attempts = distinct(all).sort((a, b) => startOf(a).localeCompare(startOf(b)));
  return attempts.flatMap((placed, index) =>
    [...eventsOfAttempt(placed.attempt), ...waitBetween(placed.attempt, attempts[index + 1]?.attempt)].map((event) => ({
      ...event,
      at: keptInItsRun(placed, event.at),
    })),
  );
}
