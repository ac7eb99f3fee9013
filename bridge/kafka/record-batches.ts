// Reads the record batches that one fetch gave for one partition.
import type { Message } from './cluster';
import { Decoder, readMessageSet, readRecordBatch, type RecordBatch } from './kafkajs';

export interface AbortedTransaction {
  producerId: string;
  firstOffset: string;
}

export interface Records {
  /** Without those of aborted transactions, and without markers. */
  messages: Message[];
  /** After the last whole batch. Compaction leaves batches with no records, and this must pass them too. */
  nextOffset: string;
  /** Why the batch at `nextOffset` cannot be read, if one cannot. */
  unreadable?: unknown;
}

/** An offset and a length come before every batch, and its format's number a little after them. */
const PREFIX_BYTES = 12;
const FORMAT_AT = 16;
const RECORD_BATCH_FORMAT = 2;

/** A fetch may end in the middle of a batch, which the next one then brings whole. */
function* wholeBatches(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at + FORMAT_AT < bytes.length;) {
    const end = at + PREFIX_BYTES + bytes.readInt32BE(at + 8);
    if (end > bytes.length || end <= at + FORMAT_AT) return;
    yield bytes.subarray(at, end);
    at = end;
  }
}

async function readBatch(bytes: Buffer): Promise<RecordBatch> {
  if (bytes[FORMAT_AT] === RECORD_BATCH_FORMAT) return readRecordBatch(new Decoder(bytes));
  // From before Kafka 0.11. Its offset is that of its last record.
  const records = await readMessageSet(new Decoder(bytes), bytes.length);
  const firstOffset = String(bytes.readBigInt64BE());
  return { firstOffset, lastOffsetDelta: 0, producerId: '', inTransaction: false, isControlBatch: false, records };
}

function isAbortMarker({ isControlBatch, records: [marker] }: RecordBatch): boolean {
  return isControlBatch && marker?.key?.length === 4 && marker.key.readInt16BE(2) === 0;
}

export async function readRecords(bytes: Buffer, fromOffset: string, aborted: AbortedTransaction[]): Promise<Records> {
  const ahead = aborted.toSorted((a, b) => Number(BigInt(a.firstOffset) - BigInt(b.firstOffset)));
  const aborting = new Set<string>();
  const kept: Message[][] = [];
  let next = BigInt(fromOffset);
  let unreadable: unknown;
  for (const batchBytes of wholeBatches(bytes)) {
    const batch = await readBatch(batchBytes).catch((error: unknown) => void (unreadable = error));
    if (!batch) break;
    const [first, from] = [BigInt(batch.records[0]?.offset ?? batch.firstOffset), next];
    const last = BigInt(batch.firstOffset) + BigInt(batch.lastOffsetDelta);
    while (ahead[0] && BigInt(ahead[0].firstOffset) <= last) aborting.add(ahead.shift()?.producerId ?? '');
    if (isAbortMarker(batch)) aborting.delete(batch.producerId);
    if (last >= next) next = last + 1n;
    if (batch.isControlBatch || (batch.inTransaction && aborting.has(batch.producerId))) continue;
    // A fetch begins with the whole batch that holds its offset.
    kept.push(first >= from ? batch.records : batch.records.filter(({ offset }) => BigInt(offset) >= from));
  }
  return { messages: kept.flat(), nextOffset: String(next), unreadable };
}
