// A key's story as its dead letters tell it, open or closed, with a workflow of their own or in a shared one.
import type { DeadLetterState, Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import { endMsOf } from '../../core/format/stored/read-calls';
import { type Attempt, type Parent, QUERIES } from '../../core/format/stored/run';
import { runIdOf } from '../../core/runtime/ids';
import { eachAtMost } from '../../core/runtime/timers';
import { NoWorkerError, type TemporalConnection } from '../connection/connection';
import { READS_AT_ONCE } from '../dead-letters/find';
import { otherLettersOfKey } from '../dead-letters/of-key';
import { describe, otherQueueOf, ownMemo } from '../runs/runs';
import { isoOf } from './of-runs';
import type { KeyEvent } from './types';

export interface LetterStory {
  id: string;
  state: DeadLetterState;
  events: KeyEvent[];
  attempts: Attempt[];
  parkedAt: string;
  parent?: Parent;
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

function eventsOfLetter({ audit, attempts, reason, lastFailedAt, runId }: Letter, url?: string): KeyEvent[] {
  return audit.flatMap(({ at, action, by, note, difference, forced, outcome }, index): KeyEvent[] => {
    // The run that has taken the key over tells of that.
    if (action === 'replace') return [];
    const isLast = !audit.slice(index + 1).some((later) => later.action === 'redrive');
    // The letter keeps only its latest reason.
    const events: KeyEvent[] = [
      {
        at,
        type: TYPES[action],
        by,
        note,
        forced,
        ...(action === 'parked' && { url, reason: isLast ? reason : undefined }),
      },
    ];
    if (difference) events.unshift({ at, type: 'patched', by, note, difference });
    if (action !== 'redrive' || !outcome) return events;
    const next = audit[index + 1]?.at;
    const last = attempts.findLast(({ startedAt }) => startedAt >= at && (!next || startedAt <= next));
    const endedAt = last ? isoOf(endMsOf(last)) : at;
    if (outcome === 'failed')
      events.push(isLast ? { at: lastFailedAt, type: 'parked', reason } : { at: endedAt, type: 'parked' });
    // An event of a batch has no run to tell of its success.
    else if (!runId) events.push({ at: endedAt, type: 'succeeded' });
    return events;
  });
}

function storyOf(id: string, letter: Letter, url?: string): LetterStory {
  const { state, attempts, parkedAt, original } = letter;
  return { id, state, attempts, parkedAt, parent: original.parent, events: eventsOfLetter(letter, url) };
}

async function ownStory(connection: TemporalConnection, id: string): Promise<LetterStory[]> {
  const run = await describe(connection, id);
  if (!run || otherQueueOf(connection, run)) return [];
  const url = connection.uiLink(id, run.runId);
  try {
    return [storyOf(id, await connection.query<Letter>(id, QUERIES.letter, { timeoutMs: QUERY_TIMEOUT_MS }), url)];
  } catch (error) {
    if (!(error instanceof NoWorkerError)) throw error;
    const { state, parkedAt, reason } = ownMemo<LetterMemo>(run);
    const missing = `Who did what to ${id} cannot be read. ${error.message}`;
    return [{ id, state, parkedAt, attempts: [], missing, events: [{ at: parkedAt, type: 'parked', reason, url }] }];
  }
}

/** `named` are those that the key's runs know of. Oldest first. */
export async function storiesOfLetters(
  connection: TemporalConnection,
  operation: string,
  key: string,
  named: string[],
): Promise<{ letters: LetterStory[]; conflicts: KeyEvent[] }> {
  const { shared, separated, conflicts } = await otherLettersOfKey(connection, operation, key);
  const ids = new Set([`dlq/${runIdOf(operation, key)}`, ...named, ...separated.map(({ id }) => id)]);
  const stories = [
    ...(await eachAtMost(READS_AT_ONCE, [...ids], (id) => ownStory(connection, id))).flat(),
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
