// Order among a batch's events: each Kafka key's go one at a time, and after those in earlier runs and batches.
import { latestBatchState } from '../../client/runs/batches';
import type { TemporalConnection } from '../../client/connection/connection';
import { isStillAhead } from '../../client/runs/key-order';
import { describe, isOpen } from '../../client/runs/runs';
import { BATCH_WORKFLOW, type BatchEvent, type EventState } from '../../core/format/stored/batch';
import { awaitEndBriefly, isFarBack } from './line';

export interface InOrder {
  event: BatchEvent;
  state: EventState;
}

export interface KeyOrder<Event> {
  /** The events that have not ended, and have no earlier one of their key to wait for. */
  free(): Event[];
  /** The id of an earlier run or batch that holds some back, and the same in words. */
  behind?: string;
  waitsFor?: string;
  lookAgainAtMs: number;
}

interface Earlier {
  holds(tag: string): boolean;
  ageMs: number;
}

const LEAST_LOOK_MS = 200;
/** For a batch that is far back in line, and is woken when its turn is near. */
const LEAST_FAR_LOOK_MS = 30_000;
const MOST_LOOK_MS = 60_000;

/** A batch holds back only the keys that it has not finished. */
async function lookAt(connection: TemporalConnection, id: string): Promise<Earlier> {
  const run = await describe(connection, id);
  const ageMs = Date.now() - (run?.startTime.getTime() ?? Date.now());
  if (run?.type !== BATCH_WORKFLOW || !isOpen(run)) {
    const isAhead = await isStillAhead(connection, id);
    return { holds: () => isAhead, ageMs };
  }
  const { openTags } = await latestBatchState(connection, run);
  const open = openTags && new Set(openTags);
  return { holds: (tag) => open?.has(tag) ?? true, ageMs };
}

function earlierIds(events: InOrder[]): string[] {
  return [...new Set(events.map(({ event }) => event.after))].filter((id) => id !== undefined);
}

/** Where the whole batch waits for one that is about to end, it waits here, which is quicker than looking again. */
export async function keyOrderOf<Event extends InOrder>(
  connection: TemporalConnection,
  events: Event[],
): Promise<KeyOrder<Event>> {
  const order = await orderNow(connection, events);
  const blocker = order.behind;
  if (!blocker?.startsWith('batch/') || order.free().length > 0) return order;
  if (await isFarBack(connection, earlierIds(events)))
    return { ...order, lookAgainAtMs: Math.max(order.lookAgainAtMs, Date.now() + LEAST_FAR_LOOK_MS) };
  await awaitEndBriefly(connection, blocker);
  return orderNow(connection, events);
}

async function orderNow<Event extends InOrder>(
  connection: TemporalConnection,
  events: Event[],
): Promise<KeyOrder<Event>> {
  const earlier = new Map<string, Earlier>();
  for (const id of earlierIds(events)) {
    earlier.set(id, await lookAt(connection, id).catch(() => ({ holds: () => true, ageMs: 0 })));
  }
  const isBehind = ({ event: { after = '', tag = '' } }: InOrder): boolean => earlier.get(after)?.holds(tag) === true;
  const waitsFor = events.find(isBehind)?.event.after;
  const ageMs = (waitsFor && earlier.get(waitsFor)?.ageMs) || 0;
  return {
    behind: waitsFor,
    waitsFor: waitsFor && `${waitsFor}, which has the same Kafka key`,
    lookAgainAtMs: Date.now() + Math.min(Math.max(ageMs / 4, LEAST_LOOK_MS), MOST_LOOK_MS),
    free() {
      const seen = new Set<string>();
      return events.filter((each) => {
        const { tag } = each.event;
        if (each.state.ending || (tag !== undefined && seen.has(tag))) return false;
        if (tag !== undefined) seen.add(tag);
        return !isBehind(each);
      });
    },
  };
}
