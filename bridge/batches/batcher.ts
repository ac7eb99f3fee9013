// Gathers a route's events into batches, and makes each durable. A record is finished for Kafka only then.
import { randomBytes } from 'node:crypto';
import { startOnce } from '../../client/runs/runs';
import {
  type Batch,
  BATCH_WORKFLOW,
  type BatchEvent,
  type BatchMemo,
  type EventState,
} from '../../core/format/stored/batch';
import { FORMAT } from '../../core/format/stored/run';
import { LIMITS } from '../../core/format/values/limits';
import { batchStateOf, nextDueMs, openTagsOf } from '../../core/run/lists/batch-state';
import { GroupedLog } from '../../core/runtime/grouped-log';
import type { Logger } from '../../core/runtime/log';
import { packJson } from '../../core/runtime/pack';
import { Abandoned } from '../partitions/dispatcher';
import type { Partition } from '../partitions/partition';
import { commitUntil, type Delivery, untilTemporalAnswers } from '../records/delivery';
import type { CheckedRoute } from '../route';

interface Gathered {
  delivery: Delivery;
  /** Only its place in its key's order, so that the rest can be freed while the batch fills. */
  event: Pick<BatchEvent, 'tag' | 'after'>;
  state: EventState;
  /** The event, written once to be both measured and packed. */
  json: string;
}

const SHOWN_RANGES = 8;
const FULL_WITHIN_MS = 1000;
const LOOK_EVERY_MS = 50;

export function batchIdOf(prefix: string, number: number): string {
  return `batch/${prefix}-${number}`;
}

export function newBatch(
  operation: string,
  gathered: Omit<Gathered, 'delivery'>[],
  more: Pick<Batch, 'concurrency' | 'origin'>,
): { args: [Batch]; memo: BatchMemo } {
  const states = gathered.map(({ state }) => state);
  const events = packJson(`[${gathered.map(({ json }) => json).join()}]`);
  const open = states.filter(({ ending }) => !ending);
  const state = {
    ...batchStateOf(states),
    dueAtMs: nextDueMs(open.map(({ dueAtMs = 0 }) => dueAtMs)),
    openTags: openTagsOf(gathered),
  };
  return {
    args: [{ dogged: FORMAT, operation, events, state, ...more }],
    memo: { dogged: FORMAT, operation, events: gathered.length, origin: more.origin },
  };
}

function offsetsByPartition(gathered: Gathered[]): Map<Partition, [bigint, bigint]> {
  const ranges = new Map<Partition, [bigint, bigint]>();
  for (const { partition, message } of gathered.map(({ delivery }) => delivery)) {
    const offset = BigInt(message.offset);
    const [first, last] = ranges.get(partition) ?? [offset, offset];
    ranges.set(partition, [offset < first ? offset : first, offset > last ? offset : last]);
  }
  return ranges;
}

export class Batcher {
  /** For the lines of its events' inline attempts. */
  readonly log: GroupedLog;
  private readonly prefix: string;
  private number = 0;
  private gathered: Gathered[] = [];
  private bytes = 0;
  private timer?: NodeJS.Timeout;
  /** For each Kafka key with an event that is not yet durable, that event's batch. */
  private readonly unsent = new Map<string, string>();
  /** Batches that were given up, as the partition was. None that must follow one of them is started either. */
  private readonly left = new Set<string>();
  private readonly sending = new Set<Promise<void>>();

  constructor(
    private readonly route: CheckedRoute & { batch: NonNullable<CheckedRoute['batch']> },
    logger: Logger,
    private readonly fail: (error: unknown) => void,
  ) {
    this.log = new GroupedLog(logger);
    this.prefix = `${route.operation.name}/${randomBytes(6).toString('hex')}`;
  }

  get hasKeys(): boolean {
    return this.unsent.size > 0;
  }

  hasKey(tag: string): boolean {
    return this.unsent.has(tag);
  }

  /** `false` for an event that is too large to share a workflow. */
  add(delivery: Delivery, event: BatchEvent, state: EventState): boolean {
    let json = JSON.stringify(event);
    const bytes = Buffer.byteLength(json);
    if (bytes > LIMITS.batchBytes) return false;
    if (this.bytes + bytes > LIMITS.batchBytes) this.flush();
    if (event.tag !== undefined) {
      const own = batchIdOf(this.prefix, this.number);
      const earlier = this.unsent.get(event.tag) ?? delivery.partition.metadata.lastRunOf(event.tag);
      if (earlier !== own && earlier !== undefined) json = JSON.stringify(Object.assign(event, { after: earlier }));
      this.unsent.set(event.tag, own);
    }
    delivery.partition.postpone(delivery.message);
    this.bytes += bytes;
    this.gathered.push({ delivery, event: { tag: event.tag, after: event.after }, state, json });
    if (this.gathered.length >= this.route.batch.size) this.flush();
    else this.timer ??= setTimeout(() => this.afterWait(this.route.batch.waitMs), this.route.batch.waitMs);
    return true;
  }

  /** Sends what it has, and resolves when all is durable, or has been left for the next owner. */
  async drain(): Promise<void> {
    this.flush();
    await Promise.all(this.sending);
  }

  /** Small batches would only deepen a backlog, or make a Temporal that is busy with the one before busier. */
  private afterWait(waitedMs: number): void {
    const { number, gathered } = this;
    const isFillingSoon = gathered.length / this.route.batch.size >= waitedMs / FULL_WITHIN_MS;
    if (isFillingSoon && gathered[0]?.delivery.dispatcher.partitions.some(({ hasQueued }) => hasQueued)) {
      this.timer = setTimeout(() => this.afterWait(waitedMs + LOOK_EVERY_MS), LOOK_EVERY_MS);
      return;
    }
    void Promise.all(this.sending).then(() => number === this.number && this.flush());
  }

  private flush(): void {
    const { gathered } = this;
    clearTimeout(this.timer);
    [this.gathered, this.bytes, this.timer] = [[], 0, undefined];
    this.log.flush();
    const [first] = gathered;
    if (!first) return;
    // A batch that looked for the one before it, and found none yet, would take its turn.
    const earlier = this.route.ordered ? [...this.sending] : [];
    const number = this.number++;
    const sent: Promise<void> = Promise.all(earlier)
      .then(() => this.send(gathered, first.delivery, number))
      .catch((error: unknown) => void (error instanceof Abandoned || this.fail(error)))
      .finally(() => this.sending.delete(sent));
    this.sending.add(sent);
  }

  private async send(gathered: Gathered[], delivery: Delivery, number: number): Promise<void> {
    const { prefix, route } = this;
    const id = batchIdOf(prefix, number);
    const ranges = [...offsetsByPartition(gathered)];
    const isBehindOneLeft = gathered.some(({ event: { after } }) => after !== undefined && this.left.has(after));
    this.left.add(id);
    if (isBehindOneLeft) throw new Abandoned();
    for (const [partition, [, last]] of ranges) partition.metadata.batches.note(prefix, number, last);
    await commitUntil(delivery, () => ranges.every(([{ metadata }]) => metadata.batches.isStored(prefix, number)));

    const shown = ranges
      .slice(0, SHOWN_RANGES)
      .map(([{ place }, [first, last]]) => `partition ${place.partition} at ${first} to ${last}`);
    const origin = `${route.topic}: ${shown.join(', ')}${ranges.length > shown.length ? ', …' : ''}`;
    const start = newBatch(route.operation.name, gathered, { concurrency: route.concurrency, origin });
    await untilTemporalAnswers(delivery, () =>
      startOnce(delivery.bridge.connection, BATCH_WORKFLOW, id, { ...start, summary: origin }),
    );
    this.left.delete(id);

    for (const each of gathered) {
      const { partition, message } = each.delivery;
      const { tag } = each.event;
      if (tag !== undefined) partition.metadata.block(tag, BigInt(message.offset), id);
      if (tag !== undefined && this.unsent.get(tag) === id) this.unsent.delete(tag);
      partition.finishPostponed(message);
    }
  }
}
