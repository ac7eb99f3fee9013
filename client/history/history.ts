// "What happened to this order?": its runs and its dead letters, as one timeline.
import { endMsOf } from '../../core/format/stored/read-calls';
import type { Attempt } from '../../core/format/stored/run';
import { stateOfKey } from '../../core/life/key';
import { nameOf, type Operation } from '../../core/operation/operation';
import { checkKey, runIdOf } from '../../core/runtime/ids';
import type { TemporalConnection } from '../connection/connection';
import { storiesOfLetters } from './of-letters';
import { isoOf, stepsOf, storiesOfRuns } from './of-runs';
import type { KeyEvent, KeyHistory } from './types';

/** For events of one millisecond. */
const ORDER: KeyEvent['type'][] = [
  'step',
  'undo',
  'started',
  'replaced',
  'patched',
  'redriven',
  'attempt',
  'pending',
  'wait',
  'cancelled',
  'parked',
];

/** A run and its dead letter both hold an attempt. The dead letter's comes last, and says which redrive made it. */
function eventsOfAttempts(all: Attempt[]): KeyEvent[] {
  const distinct = new Map(
    all.map((attempt) => [`${attempt.startedAt} ${attempt.attempt} ${attempt.outcome}`, attempt]),
  );
  const attempts = [...distinct.values()].sort((a, b) => a.startedAt.localeCompare(b.startedAt));
  return attempts.flatMap((attempt, index): KeyEvent[] => {
    const wasAnswered = !attempt.error && (attempt.outcome === 'settled' || attempt.outcome === 'reconciled');
    // A resolve or a reconcile leaves such an entry, and has called nothing.
    if (wasAnswered && attempt.durationMs === 0) return [];
    const events: KeyEvent[] = [{ at: attempt.startedAt, type: 'attempt', attempt }];
    const endedMs = endMsOf(attempt);
    const next = attempts[index + 1];
    if (attempt.outcome === 'pending' || wasAnswered) events.push({ at: isoOf(endedMs), type: 'pending' });
    else if (next && next.redrive === attempt.redrive && next.attempt === attempt.attempt + (attempt.free ? 0 : 1))
      events.push({ at: isoOf(endedMs), type: 'wait', waitMs: Math.max(0, Date.parse(next.startedAt) - endedMs) });
    return events;
  });
}

function inOrder(events: KeyEvent[]): KeyEvent[] {
  const rank = ({ type }: KeyEvent): number => (ORDER.includes(type) ? ORDER.indexOf(type) : ORDER.length);
  return events.sort((a, b) => a.at.localeCompare(b.at) || rank(a) - rank(b));
}

export async function historyOf(
  connection: TemporalConnection,
  target: Operation | string,
  givenKey: unknown,
): Promise<KeyHistory | undefined> {
  const operation = nameOf(target);
  const key = checkKey(givenKey, `${operation}: key`);
  const id = runIdOf(operation, key);
  const runs = await storiesOfRuns(connection, id);
  const { letters, conflicts } = await storiesOfLetters(
    connection,
    operation,
    key,
    runs.flatMap(({ deadLetterId }) => deadLetterId ?? []),
  );
  const [run, letter, stories] = [runs.at(-1), letters.at(-1), [...runs, ...letters]];
  const state = stateOfKey(run, letter);
  if (!state) return undefined;
  const parentId = stories.find(({ parent }) => parent)?.parent?.id;
  const events = inOrder([
    ...stories.flatMap((story) => story.events),
    ...eventsOfAttempts(stories.flatMap(({ attempts }) => attempts)),
    ...conflicts,
    ...(parentId ? await stepsOf(connection, parentId) : []),
  ]);
  const url = run?.url ?? events.find((event) => event.url)?.url;
  return {
    operation,
    key,
    id,
    state,
    events,
    value: run?.value,
    waitingFor: run?.waitingFor,
    deadLetterId: letter?.id,
    parentId,
    missing: letter?.missing,
    url,
  };
}
