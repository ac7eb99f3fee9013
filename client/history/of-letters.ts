// A key's story as its dead letters tell it, open or closed, with a workflow of their own or in a shared one.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { AuditEntry, DeadLetterState, Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import { endMsOf } from '../../core/format/stored/read-calls';
import { type Parent, QUERIES } from '../../core/format/stored/run';
import { failedAs, hasDoubt } from '../../core/life/letter-parts';
import { runIdOf } from '../../core/runtime/ids';
import { eachAtMost, isoOf } from '../../core/runtime/timers';
import { NoWorkerError, type TemporalConnection } from '../connection/connection';
import type { Listed } from '../connection/visibility';
import { READS_AT_ONCE } from '../dead-letters/find';
import { otherLettersOfKey } from '../dead-letters/of-key';
import { describe, isOpen, otherQueueOf, ownMemo } from '../runs/runs';
import { eventsOf } from '../runs/workflow-events';
import type { Told } from './in-order';
import type { PlacedAttempt } from './of-attempts';
import { describeEarlier } from './of-runs';
import { answersIn } from './of-signals';
import type { KeyEvent } from './types';

export interface LetterStory {
  id: string;
  state: DeadLetterState;
  events: Told[];
  attempts: PlacedAttempt[];
  parkedAt: string;
  inDoubt?: boolean;
  /** They differ where a patch has moved it. */
  keys?: { first: string; now: string };
  parent?: Parent;
  undoes?: string;
  missing?: string;
}

const TYPES = {
  parked: 'parked',
  redrive: 'redriven',
  discard: 'discarded',
  resolve: 'resolved',
  settle: 'settled',
  cancel: 'cancelled',
} as const;
const QUERY_TIMEOUT_MS = 4000;

function eventsOfEntry({ at, action, by, note, approvedBy, difference, forced, unpatched }: AuditEntry): KeyEvent[] {
  // The run that has taken the key over tells of that.
  if (action === 'replace') return [];
  const events: KeyEvent[] = [{ at, type: TYPES[action], by, note, approvedBy, forced, unpatched }];
  if (difference) events.unshift({ at, type: 'patched', by, note, approvedBy, difference });
  return events;
}

function eventsOfLetter(letter: Letter, url?: string): KeyEvent[] {
  const { audit, attempts, lastFailedAt, runId } = letter;
  return audit.flatMap((entry, index): KeyEvent[] => {
    const { at, action, outcome } = entry;
    const isLast = !audit.slice(index + 1).some((later) => later.action === 'redrive' || later.action === 'parked');
    // The letter keeps only its latest reason.
    const reason = isLast ? failedAs(letter) : undefined;
    const events = eventsOfEntry(entry);
    if (action === 'parked') return events.map((event) => ({ ...event, reason, url }));
    if (action !== 'redrive' || !outcome) return events;
    const next = audit[index + 1]?.at;
    const last = attempts.findLast(({ startedAt }) => startedAt >= at && (!next || startedAt <= next));
    const endedAt = last ? isoOf(endMsOf(last)) : at;
    if (outcome === 'failed') return [...events, { at: isLast ? lastFailedAt : endedAt, type: 'parked', reason }];
    // An event of a batch has no run to tell of its success.
    return runId ? events : [...events, { at: endedAt, type: 'succeeded' }];
  });
}

/** A parking is timed by a worker, and what follows it by Temporal. */
function inAuditOrder(events: KeyEvent[]): KeyEvent[] {
  return events.map((event, index) => {
    const next = events[index + 1];
    return event.type === 'parked' && next && next.at < event.at
      ? { ...event, at: isoOf(Date.parse(next.at) - 1) }
      : event;
  });
}

/** Each lies between its redrive and the parking that has ended that. A long audit has dropped its oldest entries. */
function placedAttempts({ attempts, redrives }: Letter, events: KeyEvent[]): PlacedAttempt[] {
  const places = events.flatMap(({ type }, place) => (type === 'redriven' ? place : []));
  const dropped = redrives - places.length;
  return attempts.map((attempt) => {
    // Another click's inline attempt was no part of the redrive that it has joined.
    if (attempt.inline) return { attempt: { ...attempt, redrive: undefined } };
    const nth = (attempt.redrive ?? 0) - dropped;
    const during = nth < 0 ? [] : events.slice(places[nth - 1] ?? 0, places[nth]);
    const begun = during.find(({ type }) => type === 'redriven');
    const parked =
      attempt.error || attempt.outcome === 'pending' ? during.findLast(({ type }) => type === 'parked') : undefined;
    return { attempt, fromMs: begun && Date.parse(begun.at), untilMs: parked && Date.parse(parked.at) };
  });
}

function storyOf(id: string, letter: Letter, url?: string): LetterStory {
  const { state, parkedAt, original, first, key } = letter;
  const events = inAuditOrder(eventsOfLetter(letter, url));
  return {
    id,
    state,
    parkedAt,
    inDoubt: state !== 'resolved' && hasDoubt(letter),
    keys: { first: first.key, now: key },
    parent: original.parent,
    undoes: original.undoes,
    attempts: placedAttempts(letter, events),
    events,
  };
}

async function ownStory(connection: TemporalConnection, run: WorkflowExecutionDescription): Promise<LetterStory> {
  const { workflowId: id, runId } = run;
  const url = connection.uiLink(id, runId);
  const answers = await answersIn(connection, id, await eventsOf(connection, id, runId));
  try {
    const story = storyOf(
      id,
      await connection.query<Letter>(id, QUERIES.letter, {
        timeoutMs: QUERY_TIMEOUT_MS,
        runId: isOpen(run) ? undefined : runId,
      }),
      url,
    );
    return { ...story, events: [...answers, ...story.events] };
  } catch (error) {
    if (!(error instanceof NoWorkerError)) throw error;
    const { state, parkedAt, reason, inDoubt } = ownMemo<LetterMemo>(run);
    const missing = `Who did what to ${id} cannot be read. ${error.message}`;
    const events: Told[] = [{ at: parkedAt, type: 'parked', reason, url }, ...answers];
    return { id, state, parkedAt, inDoubt: state !== 'resolved' && inDoubt, attempts: [], missing, events };
  }
}

/** A key that is parked again once its dead letter has closed, as after a second card, has another under the same id. */
async function ownWorkflowsOf(
  connection: TemporalConnection,
  ids: string[],
  listed: Listed<unknown>[],
): Promise<WorkflowExecutionDescription[]> {
  const latest = await eachAtMost(READS_AT_ONCE, ids, (id) => describe(connection, id));
  const earlier = await describeEarlier(connection, listed, latest);
  // One that was terminated has been collected into the next, with its audit.
  return [...earlier.filter((run) => run?.status.name === 'COMPLETED'), ...latest]
    .filter((run) => run !== undefined)
    .filter((run) => !otherQueueOf(connection, run));
}

/** `named` are those that the key's runs know of, and `listed` those that visibility has of its own id. Oldest first. */
export async function storiesOfLetters(
  connection: TemporalConnection,
  operation: string,
  key: string,
  named: string[],
  listed: Listed<unknown>[],
  known?: Listed<unknown>[],
): Promise<{ letters: LetterStory[]; conflicts: KeyEvent[] }> {
  const { shared, separated, conflicts } = await otherLettersOfKey(connection, operation, key, known);
  const ids = new Set([`dlq/${runIdOf(operation, key)}`, ...named, ...separated.map(({ id }) => id)]);
  const own = await ownWorkflowsOf(connection, [...ids], listed);
  const stories = [
    ...(await eachAtMost(READS_AT_ONCE, own, (run) => ownStory(connection, run))),
    ...shared.map(({ id, letter, sharedId }) => storyOf(id, letter, connection.uiLink(sharedId))),
  ];
  return {
    letters: stories.sort((a, b) => a.parkedAt.localeCompare(b.parkedAt)),
    conflicts: conflicts
      .filter(({ id }) => !ids.has(id))
      .map(({ id, memo: { parkedAt, state, reason, error } }) => ({
        at: parkedAt,
        ...(reason === 'contradicted' ? { type: reason, note: error.message } : { type: 'conflict' }),
        other: { id, operation, state },
        url: connection.uiLink(id),
      })),
  };
}
