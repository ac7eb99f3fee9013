// The states of a batch's events, kept to a size that always fits beside the events in one of Temporal's payloads.
import { clip } from '../format/limits';
import type { BatchState, EventState } from '../format/stored-batch';
import type { Attempt, ErrorRecord, RunResult } from '../format/stored-run';
import { pack, unpack } from '../runtime/pack';

type States = (EventState | null)[];

const STATES_BYTES = 400 * 1024;
/** Tried in turn until the states fit: how many attempts of each event to keep, and how much of each message. */
const CUTS = [
  { attempts: 10, characters: 300 },
  { attempts: 2, characters: 120 },
  { attempts: 1, characters: 20 },
];

function cutState(
  { progress, dueAtMs, ending }: EventState,
  { attempts: most, characters }: (typeof CUTS)[number],
): EventState {
  const cutError = ({ type, message, code, status, subcode }: ErrorRecord): ErrorRecord => {
    const short = (text?: string): string | undefined => text && clip(text, characters);
    return {
      type: clip(type, characters),
      message: clip(message, characters),
      status,
      subcode: short(subcode),
      code: typeof code === 'string' ? short(code) : code,
    };
  };
  const cutAttempt = (attempt: Attempt): Attempt => ({ ...attempt, error: attempt.error && cutError(attempt.error) });
  const cut = {
    ...progress,
    checkpoint: undefined,
    cursors: undefined,
    attempts: progress.attempts.slice(-most).map(cutAttempt),
  };
  return {
    progress: cut,
    dueAtMs,
    ending: ending && 'error' in ending ? { ...ending, error: cutError(ending.error) } : ending,
  };
}

/** An ending's progress is its state's, so it is stored once. */
function forStorage(state: EventState | null): unknown {
  return state?.ending ? { ...state, ending: { ...state.ending, value: undefined, progress: undefined } } : state;
}

function packStates(states: States): BatchState['events'] {
  let packed = pack(states.map(forStorage) as States);
  for (const cut of CUTS) {
    if (packed.length <= STATES_BYTES) break;
    packed = pack(states.map((state) => forStorage(state && cutState(state, cut))) as States);
  }
  return packed;
}

export function unpackStates({ events }: BatchState): States {
  const states = unpack(events);
  for (const state of states) if (state?.ending) state.ending.progress = state.progress;
  return states;
}

export function needsParking(ending: RunResult | undefined): boolean {
  return ending !== undefined && ending.status !== 'succeeded' && ending.park;
}

/** The states with their counts. `before` gives the counts of those that have been dropped from them. */
export function batchStateOf(
  states: States,
  before: Pick<BatchState, 'succeeded' | 'failed'> = { succeeded: 0, failed: 0 },
): BatchState {
  const open = states.filter((state) => state !== null && !state.ending) as EventState[];
  const endings = states.flatMap((state) => state?.ending ?? []);
  const succeeded = endings.filter(({ status }) => status === 'succeeded').length;
  return {
    events: packStates(states),
    left: open.length,
    spent: open.reduce((least, { progress }) => Math.min(least, progress.count), open[0]?.progress.count ?? 0),
    succeeded: before.succeeded + succeeded,
    failed: before.failed + endings.length - succeeded,
    toPark: endings.filter(needsParking).length,
  };
}

/** When to go on. Events that are due within about a second of the first wait for each other, and are called together. */
export function nextDueMs(dueTimes: number[]): number | undefined {
  if (dueTimes.length === 0) return undefined;
  const firstMs = Math.min(...dueTimes);
  const slackMs = Math.max(1000, (firstMs - Date.now()) / 2);
  return Math.max(...dueTimes.filter((dueMs) => dueMs <= firstMs + slackMs));
}
