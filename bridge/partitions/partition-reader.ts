import type { Logger } from '../../core/runtime/log';
import { pause } from '../../core/runtime/timers';
import type { LogPlace, Message } from '../kafka/cluster';
import type { Reader } from '../kafka/fetcher';
import { LogMarks } from '../kafka/log-marks';
import { CommitMetadata } from './commit-metadata';
import { Dispatcher } from './dispatcher';
import { Partition } from './partition';
import { Lasting, type PartitionCounts } from './stall';

// One partition between the fetcher and its dispatcher: which records it takes, and what it does when the log changes.

export interface ReaderContext {
  logger: Logger;
  counts: PartitionCounts;
  begins: LogPlace;
  /** Makes the partition anew at this offset, and has it committed from there. */
  renew(metadata: CommitMetadata, offset: string): Partition;
}

const NEVER = new Promise<void>(() => undefined);

export class PartitionReader implements Reader {
  readonly topic: string;
  readonly partition: number;
  readonly begins: LogPlace;
  readonly reading = new Lasting();
  readonly report = this.reading.report;
  /** It is being given up, and takes no more records. */
  isLeaving = false;

  constructor(
    public records: Partition,
    readonly dispatcher: Dispatcher,
    private readonly context: ReaderContext,
  ) {
    [this.topic, this.partition, this.begins] = [records.place.topic, records.place.partition, context.begins];
  }

  marks(): LogMarks {
    return this.records.metadata.marks;
  }

  take(fetched: Message[], nextOffset: string, logEnd: string): Promise<void> | undefined {
    const { end } = this.records.metadata;
    const isAtEnd = end !== undefined && BigInt(nextOffset) >= BigInt(end);
    const inRange = isAtEnd ? fetched.filter(({ offset }) => BigInt(offset) < BigInt(end)) : fetched;
    const taken = this.dispatcher.topic.take(inRange, this.records.place);
    this.context.counts.skipped += inRange.length - taken.length;
    const room = this.records.add(taken, nextOffset, logEnd);
    this.dispatcher.pump();
    return isAtEnd ? NEVER : room;
  }

  removed(wanted: string, first: string): void {
    const { topic, partition, groupId } = this.records.place;
    const [records, last] = [Number(BigInt(first) - BigInt(wanted)), String(BigInt(first) - 1n)];
    const message = `Kafka removed offsets ${wanted} to ${last} of ${topic}, partition ${partition}, before they were read; up to ${records} events are lost`;
    this.context.logger.error({ groupId, topic, partition, from: wanted, to: last, records }, message);
    this.context.counts.lost += records;
  }

  /** What was fetched from the old log is finished first: those were real events, and nothing else has them now. */
  async rewind(from: string, to: string, topicId: string | undefined): Promise<void> {
    const { topic, partition, groupId } = this.records.place;
    const message = `partition ${partition} of ${topic} was truncated or made anew after it had been read up to offset ${from}; reading what it has now, from ${to}`;
    this.context.logger.error({ groupId, topic, partition, from, to }, message);
    this.context.counts.truncations++;
    while (!this.records.isIdle && !this.isLeaving) await pause(50);
    if (this.isLeaving) return;
    const { partitions } = this.dispatcher;
    const renewed = this.context.renew(this.records.metadata.forAnotherLog(topicId), to);
    partitions[partitions.indexOf(this.records)] = renewed;
    this.records = renewed;
  }

  corrupted(detail: string): void {
    const { topic, partition } = this;
    this.context.logger.error(
      { topic, partition },
      `in partition ${partition} of ${topic}, ${detail}; fetching it again`,
    );
    this.context.counts.corruptFetches++;
  }
}
