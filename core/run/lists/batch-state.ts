// The states of a batch's events, kept to a size that always fits beside the events in one of Temporal's payloads.
import type { BatchEvent, BatchState, EventState } from '../../format/stored/batch';
import type { Attempt, ErrorRecord, Failure, RunResult } from '../../format/stored/run';
import { copyWith } from '../../format/values/copy-with';
import { clip } from '../../format/values/limits';
import { pack, unpack } from '../../runtime/pack';

type States = (EventState | null)[];

const STATES_BYTES = 400 * 1024;
/** Tried in turn until the states fit: how many attempts of each event to keep, and how much of each message. */
const CUTS = [
  { attempts: 10, characters: 300 },
  { attempts: 2, characters: 120 },
  { attempts: 1, characters: 20 },
];

function cutState(
  { progress, dueAtMs, leftFor, ending }: EventState,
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
    pending: progress.pending && { ...progress.pending, data: undefined },
    attempts: progress.attempts.slice(-most).map(cutAttempt),
    stopped: progress.stopped && { ...progress.stopped, error: cutError(progress.stopped.error) },
  };
  return {
    progress: cut,
    dueAtMs,
    leftFor,
    ending: ending && 'error' in ending ? { ...ending, error: cutError(ending.error) } : ending,
  };
}

/** Stands for the stack of the last ending before this one that has any. It would be most of what is stored. */
const SAME_STACK = '';

/** An ending's progress is its state's, so it is stored once; and nobody waits for its value. */
const NOT_STORED: object = { value: undefined, progress: undefined };

function forStorage(states: States): States {
  let lastStack: string | undefined;
  return states.map((state) => {
    if (!state?.ending) return state;
    const ending = copyWith(state.ending, NOT_STORED);
    if ('error' in ending && ending.error.stack === SAME_STACK) ending.error = { ...ending.error, stack: undefined };
    else if ('error' in ending && ending.error.stack) {
      const { stack } = ending.error;
      if (stack === lastStack) ending.error = { ...ending.error, stack: SAME_STACK };
      lastStack = stack;
    }
    return copyWith(state, { ending });
  });
}

function packStates(states: States): BatchState['events'] {
  let packed = pack(forStorage(states));
  for (const cut of CUTS) {
    if (packed.length <= STATES_BYTES) break;
    packed = pack(forStorage(states.map((state) => state && cutState(state, cut))));
  }
  return packed;
}

export function unpackStates({ events }: BatchState): States {
  const states = unpack(events);
  let lastStack: string | undefined;
  for (const state of states) {
    if (!state?.ending) continue;
    state.ending.progress = state.progress;
    if (!('error' in state.ending)) continue;
    const { error } = state.ending;
    if (error.stack === SAME_STACK) error.stack = lastStack;
    else lastStack = error.stack ?? lastStack;
  }
  return states;
}

export function needsParking(ending: RunResult | undefined): ending is Failure {
  return ending !== undefined && ending.status !== 'succeeded' && ending.park;
}

/** The states with their counts. `before` gives the counts of those that have been dropped from them. */
export function batchStateOf(
  states: States,
  before: Pick<BatchState, 'succeeded' | 'failed'> = { succeeded: 0, failed: 0 },
): BatchState {
  const kept = states.filter((state) => state !== null);
  const open = kept.filter(({ ending }) => !ending);
  const endings = kept.map(({ ending }) => ending).filter((ending) => ending !== undefined);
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

/** The Kafka keys that still have an event among these. */
export function openTagsOf(events: { event: Pick<BatchEvent, 'tag'>; state: EventState }[]): string[] {
  const tags = new Set<string>();
  for (const { event, state } of events) if (event.tag && !state.ending) tags.add(event.tag);
  return [...tags];
}
