// What a bulk change has under way, and how much more it may send. Every limit counts dead letters, shared or not.
import {
  addLeftAlone,
  addResult,
  addTally,
  endedIn,
  type Bulk,
  type BulkItem,
  type BulkReply,
  noReply,
  oneLeftAlone,
} from '../../core/format/stored/bulk';
import { nextItemOf, takeLines, withTheirLines } from './bulk-lines';

/** For a batch that was sent with no share of its own, as earlier histories have it. */
const EVENTS_A_PLACE = 100;
/** The places are shared among so many batches, so that others are checked and put on record while one runs. */
const BATCHES_AT_ONCE = 8;

function eventsOf({ eventsInFlight }: Bulk, id: string): number {
  return eventsInFlight?.[id] ?? 1;
}

function sumInFlight({ inFlight }: Bulk, each: (id: string) => number): number {
  return inFlight.reduce((sum, id) => sum + each(id), 0);
}

function freePlaces(bulk: Bulk): number {
  return (
    bulk.concurrency -
    sumInFlight(bulk, (id) => bulk.shares?.[id]?.places ?? Math.ceil(eventsOf(bulk, id) / EVENTS_A_PLACE))
  );
}

/** Until one has succeeded, no more are sent than it would take to stop. */
function leftOfTrial({ progress, stopAfterFailures }: Bulk): number {
  const isOnTrial = progress.succeeded === 0 && stopAfterFailures > 0;
  return isOnTrial ? stopAfterFailures - progress.failed - progress.running : Infinity;
}

export function hasRoom(bulk: Bulk): boolean {
  const next = nextItemOf(bulk);
  if (!next && bulk.queue.length > 0) return false;
  // A shared dead letter takes one request at a time, and a second would only hold places while it waited.
  if (next?.events && bulk.inFlight.includes(next.id) && !bulk.shares?.[next.id]?.answered) return false;
  return freePlaces(bulk) > 0 && leftOfTrial(bulk) > 0;
}

/** Where there are only a few shared dead letters, each is given more places. */
function shareOfPlaces({ concurrency, queue, inFlight }: Bulk): number {
  const letters = new Set([...inFlight, ...queue.map(({ id }) => id)]).size;
  return Math.ceil(concurrency / Math.min(letters, BATCHES_AT_ONCE));
}

/** Takes the queue's next item, and with `inParts`, only as much of it as there is room for. */
export function take(bulk: Bulk, first: BulkItem, inParts: boolean): { item: BulkItem; places?: number } {
  const { id, events: all = [] } = first;
  const events = inParts ? all.slice(0, Math.max(1, leftOfTrial(bulk))) : all;
  const places = inParts ? Math.max(1, Math.min(events.length, shareOfPlaces(bulk), freePlaces(bulk))) : undefined;
  const rest = events.length < all.length ? [{ ...first, events: all.slice(events.length) }] : [];
  bulk.queue.splice(bulk.queue.indexOf(first), 1, ...rest);
  const item = first.events ? { ...first, events } : first;
  takeLines(bulk, item);

  if (places)
    bulk.shares = { ...bulk.shares, [id]: { places: (bulk.shares?.[id]?.places ?? 0) + places, answered: false } };
  if (first.events)
    bulk.eventsInFlight = { ...bulk.eventsInFlight, [id]: (bulk.eventsInFlight?.[id] ?? 0) + events.length };
  if (!first.events || !bulk.inFlight.includes(id)) bulk.inFlight.push(id);
  bulk.progress.running = sumInFlight(bulk, (each) => eventsOf(bulk, each));
  return { item, places };
}

function noteAnswered(bulk: Bulk, id: string, events: number): void {
  const left = eventsOf(bulk, id) - events;
  const share = bulk.shares?.[id];
  if (left > 0) {
    bulk.eventsInFlight = { ...bulk.eventsInFlight, [id]: left };
    if (share) Object.assign(share, { places: Math.min(share.places, left), answered: true });
  } else {
    bulk.inFlight.splice(bulk.inFlight.indexOf(id), 1);
    delete bulk.eventsInFlight?.[id];
    delete bulk.shares?.[id];
    delete bulk.linesInFlight?.[id];
  }
  bulk.progress.running = sumInFlight(bulk, (each) => eventsOf(bulk, each));
}

/** A reply with no counts is for all that its dead letter has been sent. */
export function count(bulk: Bulk, reply: BulkReply): void {
  const { id, leftAloneAs, counts } = reply;
  const { progress, stopAfterFailures } = bulk;
  if (!bulk.inFlight.includes(id)) return;
  const tally = counts ?? addResult(noReply(), reply, eventsOf(bulk, id));
  const handedBack = counts?.handedBack ?? [];
  bulk.queue.unshift(...withTheirLines(bulk, id, handedBack));
  noteAnswered(bulk, id, endedIn(tally) + handedBack.length);
  addTally(progress, tally);
  addLeftAlone(progress, counts?.leftAlone ?? oneLeftAlone(leftAloneAs));
  const isHopeless = stopAfterFailures > 0 && progress.succeeded === 0 && progress.failed >= stopAfterFailures;
  const hasMore = bulk.queue.length > 0 || bulk.nextPage <= bulk.pages;
  if (isHopeless && hasMore && progress.state === 'running') progress.state = 'stopped';
}
