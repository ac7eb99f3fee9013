// Order among a batch's events: each Kafka key's go one at a time, and after those in earlier runs and batches.
import type { TemporalConnection } from '../../client/connection';
import { isStillAhead } from '../../client/key-order';
import { describe, isOpen, pendingOf } from '../../client/runs';
import {
  BATCH_QUERY,
  BATCH_WORKFLOW,
  type BatchEvent,
  type BatchState,
  type EventState,
} from '../../core/format/stored-batch';

export interface InOrder {
  event: BatchEvent;
  state: EventState;
}

export interface KeyOrder<Event> {
  /** The events that have not ended, and have no earlier one of their key to wait for. */
  free(): Event[];
  /** An earlier run or batch that holds some back. */
  waitsFor?: string;
  lookAgainAtMs: number;
}

interface Earlier {
  holds(tag: string): boolean;
  ageMs: number;
}

const LEAST_LOOK_MS = 200;
const MOST_LOOK_MS = 60_000;

/** A batch holds back only the keys that it has not finished. */
async function lookAt(connection: TemporalConnection, id: string): Promise<Earlier> {
  const run = await describe(connection, id);
  const ageMs = Date.now() - (run?.startTime.getTime() ?? Date.now());
  if (run?.type !== BATCH_WORKFLOW || !isOpen(run)) {
    const isAhead = await isStillAhead(connection, id);
    return { holds: () => isAhead, ageMs };
  }
  const reported = (await pendingOf<BatchState>(connection, run))?.progress;
  const { openTags } = reported ?? (await connection.query<BatchState>(id, BATCH_QUERY));
  const open = openTags && new Set(openTags);
  return { holds: (tag) => open?.has(tag) ?? true, ageMs };
}

export async function keyOrderOf<Event extends InOrder>(
  connection: TemporalConnection,
  events: Event[],
): Promise<KeyOrder<Event>> {
  const earlier = new Map<string, Earlier>();
  for (const id of new Set(events.flatMap(({ event }) => event.after ?? []))) {
    earlier.set(id, await lookAt(connection, id).catch(() => ({ holds: () => true, ageMs: 0 })));
  }
  const isHeld = ({ event: { after = '', tag = '' } }: InOrder): boolean => earlier.get(after)?.holds(tag) === true;
  const waitsFor = events.find(isHeld)?.event.after;
  const ageMs = earlier.get(waitsFor ?? '')?.ageMs ?? 0;
  return {
    waitsFor: waitsFor && `${waitsFor}, which has the same Kafka key`,
    lookAgainAtMs: Date.now() + Math.min(Math.max(ageMs / 4, LEAST_LOOK_MS), MOST_LOOK_MS),
    free() {
      const seen = new Set<string>();
      return events.filter((each) => {
        const { tag } = each.event;
        if (each.state.ending || (tag !== undefined && seen.has(tag))) return false;
        if (tag !== undefined) seen.add(tag);
        return !isHeld(each);
      });
    },
  };
}
