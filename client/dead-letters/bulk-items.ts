// Turns a selection into the items of a bulk change: one for each dead letter, or for many events of a shared one.
import { DeadLetterError } from '../../core/format/errors';
import { jsonBytes } from '../../core/format/limits';
import { MARKS, placeOfEvent } from '../../core/format/shared-marks';
import type { SelectedEvent } from '../../core/format/stored-batch';
import {
  type Bulk,
  type BulkItem,
  type Change,
  type Letter,
  MOST_PROBLEMS,
} from '../../core/format/stored-dead-letter';
import type { TemporalConnection } from '../connection';
import { mapConcurrently } from '../map-concurrently';
import { changeFor, dependsOnInput, type RedriveOptions } from './change-request';
import { READS_AT_ONCE } from './find';
import { checkSharedIsUsable, type DeadLetterSummary, readLetter, redrivesEnded } from './read';
import { readShared, type SharedView } from './shared';

type Entries = AsyncIterable<DeadLetterSummary> | Iterable<DeadLetterSummary>;

/** Stands in for the bulk change's own patch. */
const NO_CHANGE = { patch: [] };
const EVENTS_BYTES = 400 * 1024;
const SINGLES_AT_ONCE = 256;

/** Neighbours that were parked in one shared workflow come together, and so do those that were not. */
async function* stretchesOf(
  entries: Entries,
  { progress }: Bulk,
  limit: number,
): AsyncGenerator<{ sharedId?: string; entries: DeadLetterSummary[] }> {
  let stretch: { sharedId?: string; entries: DeadLetterSummary[] } = { entries: [] };
  for await (const entry of entries) {
    if (++progress.total > limit) {
      progress.skipped++;
      continue;
    }
    const sharedId = placeOfEvent(entry.id)?.sharedId;
    if (sharedId !== stretch.sharedId || (!sharedId && stretch.entries.length >= SINGLES_AT_ONCE)) {
      yield stretch;
      stretch = { sharedId, entries: [] };
    }
    stretch.entries.push(entry);
  }
  yield stretch;
}

/** As many events to an item as the rate allows in a second. Until one has succeeded, as many as it takes to stop. */
function* chunksOf(id: string, events: SelectedEvent[], bulk: Bulk, isFirst: boolean): Generator<BulkItem> {
  const mostEvents = Math.max(1, Math.floor(bulk.perSecond));
  const isTrial = isFirst && bulk.stopAfterFailures > 0 && bulk.request.action === 'redrive';
  let [chunk, bytes, most]: [SelectedEvent[], number, number] = [
    [],
    0,
    isTrial ? Math.min(mostEvents, bulk.stopAfterFailures) : mostEvents,
  ];
  for (const event of events) {
    const size = event.change ? jsonBytes(event) : 40;
    if (chunk.length >= most || (chunk.length > 0 && bytes + size > EVENTS_BYTES)) {
      yield { id, seenRedrives: 0, events: chunk };
      [chunk, bytes, most] = [[], 0, mostEvents];
    }
    chunk.push(event);
    bytes += size;
  }
  if (chunk.length > 0) yield { id, seenRedrives: 0, events: chunk };
}

export async function* bulkItemsOf(
  connection: TemporalConnection,
  selection: Entries,
  bulk: Bulk,
  options: RedriveOptions & { limit: number },
): AsyncGenerator<BulkItem> {
  const { progress } = bulk;
  /** `undefined` for one that is skipped here. */
  const selected = async (
    entry: DeadLetterSummary,
    read: () => Letter | Promise<Letter>,
  ): Promise<{ seenRedrives: number; change?: Change } | undefined> => {
    const seenRedrives = redrivesEnded(entry);
    const mayBeApplied = dependsOnInput(options) && entry.redrives > 0;
    if (typeof options.patch !== 'function' && !mayBeApplied && !entry.paused) return { seenRedrives };
    try {
      const { change, alreadyApplied } = await changeFor(connection, entry.id, await read(), options);
      if (alreadyApplied) return { seenRedrives, change: NO_CHANGE };
      return { seenRedrives, change: typeof options.patch === 'function' ? change : undefined };
    } catch (error) {
      if (!(error instanceof DeadLetterError)) throw error;
      progress.skipped++;
      if (progress.problems.length < MOST_PROBLEMS) progress.problems.push({ id: entry.id, message: error.message });
      return undefined;
    }
  };
  const single = async (entry: DeadLetterSummary): Promise<BulkItem | undefined> => {
    const item = await selected(entry, () => readLetter(connection, entry.id));
    return item && { id: entry.id, ...item };
  };

  let isFirst = true;
  for await (const { sharedId, entries } of stretchesOf(selection, bulk, options.limit)) {
    const shared: SharedView | undefined = sharedId ? await readShared(connection, sharedId) : undefined;
    const [alone, events]: [DeadLetterSummary[], SelectedEvent[]] = [[], []];
    for (const entry of entries) {
      const index = placeOfEvent(entry.id)?.index ?? -1;
      if (!shared || (shared.marks[index] ?? MARKS.separated) === MARKS.separated) alone.push(entry);
      else {
        const event = await selected(
          entry,
          () => (checkSharedIsUsable(entry.id, shared), shared.letterAt(index) as Letter),
        );
        if (event) events.push({ index, ...event });
      }
    }
    for await (const item of mapConcurrently(alone, READS_AT_ONCE, single)) if (item) yield item;
    yield* chunksOf(sharedId ?? '', events, bulk, isFirst);
    isFirst &&= events.length === 0;
  }
}
