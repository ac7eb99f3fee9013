// A key's story must have what the bank and the people know to have happened, nothing else, and in that order.
import type { KeyEvent } from 'dogged';
import { CHECKER, type Deed, MAKER, type Payment } from '../payment';

/** One thing that began at `atMs`. Its event must lie between the other two times. */
interface Fact {
  words: string;
  atMs: number;
  fromMs: number;
  untilMs: number;
  isToldBy(event: KeyEvent): boolean;
  /** A workflow makes one call after another. Two clicks make theirs side by side. */
  isInTurn?: boolean;
  /** The manual says that no record is kept of it. */
  mayBeUntold?: boolean;
}

/** A busy worker on a slow link may know Temporal's clock no better than this. */
const SLACK_MS = 2000;
/** History may move an attempt, to keep it within its run. It may then seem to have ended this long before its call. */
const LEAD_MS = 10_000;
const ERRORS = {
  down: 'the connection was refused',
  lost: 'the connection was reset',
  declined: 'the card was declined',
  'other parameters': 'the key was used with other parameters',
  bug: 'Cannot read properties',
};
const ENDINGS = ['succeeded', 'recovered', 'failed', 'discarded', 'cancelled'];

const msOf = ({ at }: KeyEvent) => Date.parse(at);
const isLost = ({ attempt }: KeyEvent) => /WorkerLost|WorkerStopped|UnansweredCall/.test(attempt?.error?.type ?? '');

function hasReply({ attempt }: KeyEvent, reply): boolean {
  if (!attempt) return false;
  if (reply === 'pending') return attempt.outcome === 'pending' && !attempt.error;
  return typeof reply === 'string'
    ? Boolean(attempt.error?.message.includes(ERRORS[reply]))
    : !attempt.error && !attempt.outcome;
}

function factsOfCalls({ calls, plan }: Payment): Fact[] {
  return calls.map(({ atMs, reply, isInline }) => ({
    words: `the call that got ${JSON.stringify(reply)}`,
    atMs,
    isInTurn: !isInline,
    fromMs: atMs - LEAD_MS,
    untilMs: atMs + SLACK_MS,
    isToldBy: (event) => hasReply(event, reply) && event.attempt!.inline === (isInline || undefined),
    mayBeUntold: isInline || plan.way === 'fast start' || plan.way === 'batch',
  }));
}

function isToldBy({ does, cents }: Deed, { type, by, approvedBy, answer, difference, unpatched }: KeyEvent): boolean {
  if (does === 'paid' || does === 'failed') return type === 'settled' && (answer === 'succeeded') === (does === 'paid');
  if (does.startsWith('cancel')) return type === 'cancelled' && by === 'support';
  if (does === 'replace' || does === 'second card') return type === 'replaced';
  const [asker, approver] = /^(approved|overtaken)/.test(does) ? [MAKER, CHECKER] : [];
  if (by !== asker || approvedBy !== approver) return false;
  if (does.endsWith('patch')) return type === 'patched' ? difference![0].after === cents : unpatched === true;
  return type === { redrive: 'redriven', resolve: 'resolved', discard: 'discarded' }[does.replace('bulk ', '')];
}

function factsOfDeeds({ deeds }: Payment, events: KeyEvent[]): Fact[] {
  const told = deeds.filter(({ does }) =>
    /paid|failed|cancel|replace|second card|redrive|patch|resolve|discard/.test(does),
  );
  const taken = told.filter(({ refusedWith }) => refusedWith === undefined || refusedWith === 'UndecidedError');
  return taken.map((deed) => {
    const { does, beganMs, endedMs = Infinity, refusedWith } = deed;
    const isAlike = (event: KeyEvent) => isToldBy(deed, event);
    const isCommand = /paid|failed|cancel/.test(does);
    // A repeat is shown once, and two who ask for one redrive get the one. What meets the key's end changes nothing.
    const isRepeat = events.some((event) => isAlike(event) && (isCommand || msOf(event) <= endedMs + SLACK_MS));
    const hasEnded = events.some((event) => ENDINGS.includes(event.type) && msOf(event) <= endedMs + SLACK_MS);
    return {
      words: does,
      atMs: beganMs,
      fromMs: beganMs - SLACK_MS,
      // A dead letter puts a command on record only once the change that is under way has ended.
      untilMs: isCommand ? Infinity : endedMs + SLACK_MS,
      isToldBy: isAlike,
      mayBeUntold: refusedWith !== undefined || isRepeat || (isCommand && hasEnded),
    };
  });
}

/** An attempt reads the pauses and may ask `reconcile` before its call. That takes any time, and its duration has it. */
const endMsOf = (event: KeyEvent) => msOf(event) + (event.attempt?.durationMs ?? 0);

const fits = (fact: Fact, event: KeyEvent) =>
  fact.isToldBy(event) && endMsOf(event) >= fact.fromMs && msOf(event) <= fact.untilMs;

/** The most of these calls that the story tells in their order, each with its place. */
function inTheirOrder([call, ...later]: Fact[], events: KeyEvent[], from = 0): [Fact, number][] {
  if (!call) return [];
  const place = events.findIndex((event, at) => at >= from && fits(call, event));
  const withIt: [Fact, number][] = place < 0 ? [] : [[call, place], ...inTheirOrder(later, events, place + 1)];
  const without = withIt.length > later.length ? [] : inTheirOrder(later, events, from);
  return withIt.length > without.length ? withIt : without;
}

/** Gives the place in the story of each fact that it tells. An event tells of one fact. */
function placesOf(facts: Fact[], events: KeyEvent[]): Map<Fact, number> {
  const places = new Map(
    inTheirOrder(
      facts.filter(({ isInTurn }) => isInTurn),
      events,
    ),
  );
  // Those that end first choose first, and take the earliest, which leaves the most for the others.
  for (const fact of facts
    .filter((each) => !places.has(each))
    .sort((a, b) => a.untilMs - b.untilMs || a.atMs - b.atMs)) {
    const place = events.findIndex((event, at) => fits(fact, event) && ![...places.values()].includes(at));
    if (place >= 0) places.set(fact, place);
  }
  return places;
}

function* whatIsUntold(facts: Fact[], places: Map<Fact, number>, events: KeyEvent[], calls: Fact[]) {
  // The reply to a killed worker reaches nobody, so such a call is told as lost.
  let lost = events.filter(isLost).length;
  for (const fact of facts.filter((each) => !places.has(each) && !each.mayBeUntold))
    if (!calls.includes(fact) || lost-- <= 0) yield `its story lacks ${fact.words}`;
}

function* whatIsMadeUp(places: Map<Fact, number>, events: KeyEvent[]) {
  const told = new Set(places.values());
  for (const [place, event] of events.entries()) {
    const { type, by, attempt } = event;
    // Where `reconcile` finds a call with an earlier input, the entry goes back to that.
    const isUnpatching =
      type === 'patched' && !events.some((each) => each.at === event.at && each.type === 'redriven' && !each.unpatched);
    const isByAPerson =
      (by === undefined || by === MAKER) && !isUnpatching && ['patched', 'discarded', 'replaced'].includes(type);
    const claimsAReply = attempt && [{}, 'pending', ...Object.keys(ERRORS)].some((reply) => hasReply(event, reply));
    if (!told.has(place) && (isByAPerson || claimsAReply))
      yield `its story has a ${type} at ${event.at} that never was`;
  }
}

function* whatIsOutOfOrder(places: Map<Fact, number>) {
  for (const [first, firstPlace] of places)
    for (const [second, secondPlace] of places) {
      const isBefore = first.isInTurn && second.isInTurn ? first.atMs < second.atMs : first.untilMs < second.fromMs;
      if (isBefore && firstPlace > secondPlace) yield `its story has ${second.words} before ${first.words}`;
    }
}

/** Each of these can only follow one of those. */
const FOLLOWS = {
  pending: ({ attempt, answer }: KeyEvent) => attempt?.outcome === 'pending' || answer === 'pending',
  redriven: ({ type }: KeyEvent) => type === 'parked',
  resolved: ({ type }: KeyEvent) => type === 'parked',
  discarded: ({ type }: KeyEvent) => type === 'parked',
  succeeded: (event: KeyEvent) => hasReply(event, {}) || event.answer === 'succeeded' || event.type === 'resolved',
};

function* whatCannotBe(events: KeyEvent[]) {
  for (const [place, { type }] of events.entries())
    if (FOLLOWS[type] && !events.slice(0, place).some(FOLLOWS[type]))
      yield `its story has ${type} with no cause before it`;
  const success = events.findIndex(({ type }) => type === 'succeeded');
  const after = success < 0 ? [] : events.slice(success + 1).filter(({ attempt }) => !attempt?.inline);
  if (after.some(({ type }) => ['attempt', 'pending', 'wait', 'parked', 'succeeded'].includes(type)))
    yield 'its story goes on after its success';
}

export function faultsOfStory(payment: Payment, events: KeyEvent[]): string[] {
  const calls = factsOfCalls(payment);
  const facts = [...calls, ...factsOfDeeds(payment, events)];
  const places = placesOf(facts, events);
  return [
    ...whatIsUntold(facts, places, events, calls),
    ...whatIsMadeUp(places, events),
    ...whatIsOutOfOrder(places),
    ...whatCannotBe(events),
  ];
}

export function linesOfStory(events: KeyEvent[], sinceMs: number): string {
  const line = ({ at, url: _url, attempt, ...rest }: KeyEvent) =>
    `${String(Date.parse(at) - sinceMs).padStart(8)} ${JSON.stringify(rest)} ${attempt ? `${attempt.error?.message} ${attempt.outcome}` : ''}`;
  return events.map(line).join('\n');
}
