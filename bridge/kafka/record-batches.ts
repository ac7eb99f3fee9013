// Reads the record batches that one fetch gave for one partition.
import { crc32c } from '@node-rs/crc32';
import type { Message } from './cluster';
import { codecOf, Decoder, readMessageSet } from './kafkajs';
import type { EpochStart } from './log-marks';
import { readBatchRecords } from './records';

interface RecordBatch {
  firstOffset: string;
  lastOffsetDelta: number;
  producerId: string;
  inTransaction: boolean;
  isControlBatch: boolean;
  records: Message[];
}

export interface AbortedTransaction {
  producerId: string;
  firstOffset: string;
}

export interface Records {
  /** Without those of aborted transactions, and without markers. */
  messages: Message[];
  /** After the last whole batch. Compaction leaves batches with no records, and this must pass them too. */
  nextOffset: string;
  /** Where each leader epoch among them begins. */
  epochs: EpochStart[];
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

/** Where the fields of a record batch's header lie. */
const AT = {
  epoch: 12,
  checksum: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  count: 57,
  records: 61,
};
const FLAGS = { appendTime: 0x08, transactional: 0x10, control: 0x20 };

export class ChecksumError extends Error {
  override readonly name = 'ChecksumError';
}

async function readRecordBatch(bytes: Buffer): Promise<RecordBatch> {
  if (crc32c(bytes.subarray(AT.attributes)) !== bytes.readUInt32BE(AT.checksum))
    throw new ChecksumError('its checksum does not match its bytes');
  const [attributes, count, firstOffset] = [
    bytes.readInt16BE(AT.attributes),
    bytes.readInt32BE(AT.count),
    bytes.readBigInt64BE(),
  ];
  const codec = count > 0 ? codecOf(attributes) : null;
  const body = bytes.subarray(AT.records);
  const timeAt = (at: number): number => Number(bytes.readBigInt64BE(at));
  const appendTime = attributes & FLAGS.appendTime ? timeAt(AT.maxTimestamp) : undefined;
  return {
    firstOffset: String(firstOffset),
    lastOffsetDelta: bytes.readInt32BE(AT.lastOffsetDelta),
    producerId: String(bytes.readBigInt64BE(AT.producerId)),
    inTransaction: (attributes & FLAGS.transactional) !== 0,
    isControlBatch: (attributes & FLAGS.control) !== 0,
    records: readBatchRecords(codec ? await codec.decompress(body) : body, count, {
      firstOffset,
      firstTimestamp: timeAt(AT.firstTimestamp),
      appendTime,
    }),
  };
}

async function readBatch(bytes: Buffer): Promise<RecordBatch> {
  if (bytes[FORMAT_AT] === RECORD_BATCH_FORMAT) return readRecordBatch(bytes);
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
  const epochs: EpochStart[] = [];
  let unreadable: unknown;
  for (const batchBytes of wholeBatches(bytes)) {
    const batch = await readBatch(batchBytes).catch((error: unknown) => {
      unreadable = error;
    });
    if (!batch) break;
    const [first, from] = [BigInt(batch.records[0]?.offset ?? batch.firstOffset), next];
    const last = BigInt(batch.firstOffset) + BigInt(batch.lastOffsetDelta);
    for (; ahead[0] && BigInt(ahead[0].firstOffset) <= last; ahead.shift()) aborting.add(ahead[0].producerId);
    if (isAbortMarker(batch)) aborting.delete(batch.producerId);
    const epoch = batchBytes[FORMAT_AT] === RECORD_BATCH_FORMAT ? batchBytes.readInt32BE(AT.epoch) : -1;
    if (last >= next && epoch !== epochs.at(-1)?.epoch) epochs.push({ epoch, offset: next });
    if (last >= next) next = last + 1n;
    if (batch.isControlBatch || (batch.inTransaction && aborting.has(batch.producerId))) continue;
    // A fetch begins with the whole batch that holds its offset.
    kept.push(first >= from ? batch.records : batch.records.filter(({ offset }) => BigInt(offset) >= from));
  }
  return {
    messages: kept.length === 1 && kept[0] ? kept[0] : kept.flat(),
    nextOffset: String(next),
    epochs,
    unreadable,
  };
}
