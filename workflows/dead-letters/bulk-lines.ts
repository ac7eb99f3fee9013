// Which item of a bulk redrive may go next: none whose line has an earlier entry under way, or still waiting.
import type { Bulk, BulkItem } from '../../core/format/stored/bulk';
import { placeOfEvent } from '../../core/format/stored/shared-marks';

/** Each line of the item, by its event's index. A single dead letter's is under 0. */
function linesOf(item: BulkItem): [number, number][] {
  const entries = item.events ?? [{ index: 0, line: item.line }];
  return entries.flatMap(({ index, line }) => (line === undefined ? [] : [[index, line] as [number, number]]));
}

export function nextItemOf({ queue, linesInFlight = {} }: Bulk): BulkItem | undefined {
  const taken = new Set(Object.values(linesInFlight).flatMap((byIndex) => Object.values(byIndex)));
  return queue.find((item) => {
    const lines = linesOf(item).map(([, line]) => line);
    const isFree = !lines.some((line) => taken.has(line));
    for (const line of lines) taken.add(line);
    return isFree;
  });
}

export function takeLines(bulk: Bulk, item: BulkItem): void {
  const lines = linesOf(item);
  if (lines.length === 0) return;
  bulk.linesInFlight ??= {};
  bulk.linesInFlight[item.id] = { ...bulk.linesInFlight[item.id], ...Object.fromEntries(lines) };
}

/** Events that have left their shared dead letter keep their places in line. */
export function withTheirLines({ linesInFlight }: Bulk, sharedId: string, handedBack: BulkItem[]): BulkItem[] {
  return handedBack.map((item) => ({ ...item, line: linesInFlight?.[sharedId]?.[placeOfEvent(item.id)?.index ?? -1] }));
}
