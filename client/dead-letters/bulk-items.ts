// Turns a selection into the items of a bulk change: one for each dead letter, or for many events of a shared one.
import { DeadLetterError } from '../../core/format/errors/public-errors';
import {
  addLeftAlone,
  addResult,
  shownKey,
  oneLeftAlone,
  type Bulk,
  type BulkItem,
  type SelectedEvent,
} from '../../core/format/stored/bulk';
import type { Change, Letter } from '../../core/format/stored/dead-letter';
import type { Source } from '../../core/format/stored/run';
import { placeOfEvent } from '../../core/format/stored/shared-marks';
import { jsonBytes, LIMITS } from '../../core/format/values/limits';
import { includes, leftAloneAs } from '../../core/life/clearance';
import { refusalIfStale, refusalIfTaken } from '../../core/life/letter';
import { exactVersionOf } from '../../core/life/letter-parts';
import { mapConcurrently } from '../../core/runtime/collections';
import type { TemporalConnection } from '../connection/connection';
import { type InOrder, inOrder, type Selected, sourceOfLetter, turnsOf } from './bulk-order';
import { changeFor, dependsOnInput, differenceBy, type RedriveOptions } from './change-request';
import { askedForByReason, READS_AT_ONCE } from './find';
import { checkSharedIsUsable, readLetter, redrivesEnded, type DeadLetterSummary } from './read';
import { readShared, type SharedView } from './shared';

type Entries = AsyncIterable<DeadLetterSummary> | Iterable<DeadLetterSummary>;

interface Extent {
  limit: number;
  cancelled?: boolean;
}

/** Stands in for the bulk change's own patch. */
const NO_CHANGE = { patch: [] };
const EVENTS_BYTES = 400 * 1024;
const SINGLES_AT_ONCE = 256;

/** Neighbours that were parked in one shared workflow come together, and so do those that were not. */
async function* stretchesOf(
  entries: Entries,
  { progress, request, scope }: Bulk,
  { limit, cancelled }: Extent,
): AsyncGenerator<{ sharedId?: string; entries: DeadLetterSummary[] }> {
  let stretch: { sharedId?: string; entries: DeadLetterSummary[] } = { entries: [] };
  let taken = 0;
  for await (const entry of entries) {
    progress.total++;
    if (scope && !scope.operations.includes(entry.operation)) scope.operations.push(entry.operation);
    if (cancelled === undefined && askedForByReason.has(entry) && !includes(request, 'cancelled'))
      request.include?.push('cancelled');
    // Its dead letter would refuse it too, but here it takes no part of the limit.
    const cause = progress.action === 'redrive' ? leftAloneAs(entry, (each) => includes(request, each)) : undefined;
    addLeftAlone(progress, oneLeftAlone(cause));
    if (cause || ++taken > limit) {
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

/** As many events to an item as the rate allows in a second. */
function* chunksOf(id: string, events: SelectedEvent[], bulk: Bulk): Generator<BulkItem> {
  const most = Math.max(1, Math.floor(bulk.perSecond));
  let chunk: SelectedEvent[] = [];
  let bytes = 0;
  for (const event of events) {
    const size = (event.change ?? event.version) ? jsonBytes(event) : 40;
    if (chunk.length >= most || (chunk.length > 0 && bytes + size > EVENTS_BYTES)) {
      yield { id, seenRedrives: 0, events: chunk };
      chunk = [];
      bytes = 0;
    }
    chunk.push(event);
    bytes += size;
  }
  if (chunk.length > 0) yield { id, seenRedrives: 0, events: chunk };
}

/** What the approver will see is worked out from the entry at this version, so it must be the one that the proposer saw. */
function versionToApprove({ id, version }: DeadLetterSummary, letter: Letter, change?: Change): string {
  const refusal = refusalIfTaken(id, letter) ?? refusalIfStale(id, letter, { version });
  if (refusal) throw new DeadLetterError(refusal);
  if (differenceBy(letter, change).differenceCut) {
    const message = `its difference passes the ${LIMITS.previewBytes} bytes that an approver can be shown`;
    throw new DeadLetterError({ code: 'bad-patch', message });
  }
  return exactVersionOf(letter);
}

/** They are one single dead letter, or events of one shared one. */
function itemsOf(ofOneWorkflow: Selected[], bulk: Bulk): Iterable<BulkItem> {
  const [first] = ofOneWorkflow;
  if (!first) return [];
  const { id, seenRedrives, version, change, line } = first;
  if (first.index === undefined) return [{ id, seenRedrives, version, change, line }];
  const events = ofOneWorkflow.map(({ index = 0, seenRedrives, version, change, line }) => ({
    index,
    seenRedrives,
    version,
    change,
    line,
  }));
  return chunksOf(id, events, bulk);
}

export async function* bulkItemsOf(
  connection: TemporalConnection,
  selection: Entries,
  bulk: Bulk,
  options: RedriveOptions & Extent,
): AsyncGenerator<BulkItem> {
  const { progress } = bulk;
  /** `undefined` for one that is skipped here. */
  const selected = async (
    entry: DeadLetterSummary,
    read: () => Letter | Promise<Letter>,
  ): Promise<Pick<Selected, 'seenRedrives' | 'version' | 'change'> | undefined> => {
    const seenRedrives = redrivesEnded(entry);
    const mayBeApplied = dependsOnInput(options) && entry.redrives > 0;
    const isProposed = progress.state === 'proposed';
    if (typeof options.patch !== 'function' && !mayBeApplied && !entry.paused && !isProposed) return { seenRedrives };
    try {
      const letter = await read();
      const { change, alreadyApplied } = await changeFor(connection, entry.id, letter, options);
      const seen = { seenRedrives, version: isProposed ? versionToApprove(entry, letter, change) : undefined };
      if (alreadyApplied) return { ...seen, change: NO_CHANGE };
      return { ...seen, change: typeof options.patch === 'function' ? change : undefined };
    } catch (error) {
      if (!(error instanceof DeadLetterError)) throw error;
      addResult(progress, { id: entry.id, key: shownKey(entry.key), result: 'skipped', message: error.message });
      return undefined;
    }
  };
  const keepsOrder = progress.action === 'redrive';
  const ordered: InOrder[] = [];
  /** One that has a Kafka key is kept until the whole selection is known. Gives any other back. */
  const unlessOrdered = (one: Selected, source?: Source): Selected[] => {
    const placed = keepsOrder ? inOrder(one, source) : undefined;
    if (placed) ordered.push(placed);
    return placed ? [] : [one];
  };
  const single = async (entry: DeadLetterSummary): Promise<Selected[]> => {
    const { id } = entry;
    const item = await selected(entry, () => readLetter(connection, id));
    return item
      ? unlessOrdered(
          { id, ...item, version: item.version ?? entry.version },
          keepsOrder ? await sourceOfLetter(connection, id) : undefined,
        )
      : [];
  };

  for await (const { sharedId = '', entries } of stretchesOf(selection, bulk, options)) {
    const shared: SharedView | undefined = sharedId ? await readShared(connection, sharedId) : undefined;
    const [alone, events]: [DeadLetterSummary[], Selected[]] = [[], []];
    for (const entry of entries) {
      const index = placeOfEvent(entry.id)?.index ?? -1;
      const letter = shared?.letterAt(index);
      if (!shared || !letter) alone.push(entry);
      else {
        const event = await selected(entry, () => (checkSharedIsUsable(entry.id, shared), letter));
        if (event) events.push(...unlessOrdered({ id: sharedId, index, ...event }, letter.original.source));
      }
    }
    for await (const one of mapConcurrently(alone, READS_AT_ONCE, single)) yield* itemsOf(one, bulk);
    yield* itemsOf(events, bulk);
  }
  for (const turn of turnsOf(ordered)) yield* itemsOf(turn, bulk);
}
