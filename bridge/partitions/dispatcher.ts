// Decides which of a topic's records run now: up to its concurrency, across partitions, one at a time for a key.
import { setMaxListeners } from 'node:events';
import { LIMITS } from '../../core/format/values/limits';
import type { HostSlot } from '../../core/operation/flow/slots';
import { WorkerLostError } from '../../core/policy/error-classes';
import type { Soon } from '../../core/run/attempt-once';
import type { InlineWaits } from '../../core/run/in-process/inline';
import { promiseOf, within } from '../../core/runtime/timers';
import type { Message } from '../kafka/cluster';
import type { Lease } from '../kafka/group-member';
import { TopicRoutes } from '../topics';
import type { Partition } from './partition';

/** The record was left unfinished on purpose. Its offset is not committed, so the next owner gets it. */
export class Abandoned extends Error {}

/** A handler that never awaits anything real would otherwise starve the heartbeats. */
const YIELD_EVERY_MS = 20;
/** How long records that were already taken may go on starting work once the partition is being given up. */
export const WIND_DOWN_MS = 5000;
/** Records between inline attempts hold no slot; this many times the concurrency may wait at once. */
const WAITING_PER_SLOT = 16;

const LOOK_EVERY_MS = 200;

export interface Deliveries {
  one(partition: Partition, message: Message): Soon<void>;
  many(partition: Partition, messages: Message[]): Promise<void>;
  /** After a crash, events run one at a time. */
  mustGoSingly(): boolean;
  /** Resolves when the records that are gathered for a batch are durable. */
  drain(): Promise<void>;
}

/** In `queuedBehind`, for a partition that keeps order and has a list under way. No record's key reads so. */
const WHOLE_LIST = '\u0100';

export class Dispatcher implements InlineWaits, HostSlot {
  readonly partitions: Partition[] = [];
  private readonly losing = new AbortController();
  /** Fires when attempts still under way have outlasted the time that the group gave them. */
  readonly lost: AbortSignal = this.losing.signal;
  private readonly stopping = new AbortController();
  /** Fires when the partitions are being given up. */
  readonly windingDown: AbortSignal = this.stopping.signal;
  /** Why the route's `decode` is failing, while records wait for it. */
  decodeProblem?: string;
  private listTimer?: NodeJS.Timeout;
  private phase: 'running' | 'winding-down' | 'halted' = 'running';
  private active = 0;
  /** Calls that have timed out, and are still running. */
  private overdue = 0;
  private waiting = 0;
  private readonly resumable: (() => void)[] = [];
  private turn = 0;
  private yieldAtMs = 0;
  private yielding = false;
  private onIdle?: () => void;

  constructor(
    readonly topic: TopicRoutes,
    private readonly lease: Pick<Lease, 'untilMs'>,
    private readonly onFault: (error: unknown) => void,
    private readonly delivery: Deliveries,
  ) {
    setMaxListeners(0, this.lost);
  }

  pump(): void {
    if (this.yielding) return;
    const nowMs = Date.now();
    if (nowMs > this.yieldAtMs) {
      this.yielding = true;
      setImmediate(() => {
        this.yielding = false;
        this.yieldAtMs = Date.now() + YIELD_EVERY_MS;
        this.pump();
      });
      return;
    }
    // Another bridge may have the partitions by now. Nothing begins unless a heartbeat shows otherwise.
    const leaseHasLapsed = nowMs > this.lease.untilMs;
    if (leaseHasLapsed && this.phase === 'winding-down') this.phase = 'halted';
    if (leaseHasLapsed && this.phase === 'running') return;
    while (this.active + this.overdue < this.topic.concurrency) {
      const resume = this.resumable.shift();
      if (resume) {
        this.active++;
        resume();
      } else if (!this.startNext()) break;
      else if (this.callsLists) {
        // A quick call is then over before the next list is read, and its objects die young.
        this.yieldAtMs = 0;
        return this.pump();
      }
    }
    if (this.active + this.waiting === 0) this.onIdle?.();
  }

  hold(): () => void {
    this.overdue++;
    return () => {
      this.overdue--;
      this.pump();
    };
  }

  /** Gives up its slot meanwhile. */
  wait(waitMs: number): Promise<boolean> {
    if (this.phase !== 'running') return Promise.resolve(false);
    this.active--;
    this.waiting++;
    this.pump();
    return new Promise((resolve) => {
      const resume = (): void => {
        this.waiting--;
        resolve(this.phase === 'running');
      };
      this.afterPause(waitMs, () => {
        this.resumable.push(resume);
        this.pump();
      });
    });
  }

  /**
   * An untried record keeps its slot, so that the route pauses when every slot is waiting. One that has failed may
   * always fail, so it makes way for another to probe with, and goes to Temporal if too many have.
   */
  async waitOutOutage(waitMs: number, hasFailed = false): Promise<boolean> {
    if (hasFailed) return this.waiting + 1 < WAITING_PER_SLOT * this.topic.concurrency && this.wait(waitMs);
    await new Promise<void>((resolve) => this.afterPause(waitMs, resolve));
    return this.phase === 'running';
  }

  get running(): boolean {
    return this.phase === 'running';
  }

  /** Throws once no more work may begin. */
  checkGoing(): void {
    if (this.phase === 'halted') throw new Abandoned();
  }

  /** Takes no more records, and waits up to `withinMs` for those under way. */
  async drain(withinMs: number): Promise<void> {
    this.phase = 'winding-down';
    this.stopping.abort();
    const halt = setTimeout(
      () => {
        this.phase = 'halted';
      },
      Math.min(WIND_DOWN_MS, withinMs),
    );
    const idle = new Promise<void>((resolve) => {
      this.onIdle = resolve;
    });
    this.pump();
    await within(
      withinMs,
      () => idle.then(() => this.delivery.drain()),
      () => new WorkerLostError(),
    ).catch((error: unknown) => this.losing.abort(error));
    clearTimeout(halt);
    this.phase = 'halted';
  }

  /** The pause ends early when the partitions are given up. */
  private afterPause(waitMs: number, then: () => void): void {
    if (waitMs <= 0 || this.phase !== 'running') return queueMicrotask(then);
    if (waitMs <= LOOK_EVERY_MS) setTimeout(then, waitMs);
    else setTimeout(() => this.afterPause(waitMs - LOOK_EVERY_MS, then), LOOK_EVERY_MS);
  }

  private startNext(): boolean {
    const { partitions, topic } = this;
    if (this.phase !== 'running' || this.waiting >= WAITING_PER_SLOT * topic.concurrency) return false;
    for (let tried = 0; tried < partitions.length; tried++) {
      this.turn = (this.turn + 1) % partitions.length;
      const partition = partitions[this.turn];
      if (!partition) continue;
      if (this.callsLists) {
        if (this.startList(partition)) return true;
        continue;
      }
      const message = partition.take();
      if (!message) continue;
      const key = topic.ordered ? message.key?.toString('latin1') : undefined;
      const behind = key === undefined ? undefined : partition.queuedBehind.get(key);
      if (behind) {
        behind.push(message);
        return true;
      }
      if (key !== undefined) partition.queuedBehind.set(key, []);
      this.active++;
      partition.underWay++;
      this.run(partition, message, key);
      return true;
    }
    return false;
  }

  get callsLists(): boolean {
    return this.topic.lists !== undefined;
  }

  private startList(partition: Partition): boolean {
    const { lists: batch = { size: 1, waitMs: 0 }, ordered } = this.topic;
    const waitMs = partition.queuedBehind.has(WHOLE_LIST) ? Infinity : partition.untilListMs(batch);
    if (waitMs > 0) {
      if (waitMs < Infinity)
        this.listTimer ??= setTimeout(() => {
          this.listTimer = undefined;
          this.pump();
        }, waitMs).unref();
      return false;
    }
    const messages = partition.takeList(this.delivery.mustGoSingly() ? 1 : batch.size, LIMITS.batchBytes);
    if (ordered) partition.queuedBehind.set(WHOLE_LIST, []);
    this.active++;
    partition.underWay++;
    const finish = (): void => {
      for (const message of messages) partition.finish(message);
      partition.queuedBehind.delete(WHOLE_LIST);
      this.free(partition);
    };
    this.delivery.many(partition, messages).then(finish, (error: unknown) => this.failed(partition, error));
    return true;
  }

  private free(partition: Partition): void {
    partition.underWay--;
    this.active--;
    this.pump();
  }

  private failed(partition: Partition, error: unknown): void {
    if (!(error instanceof Abandoned) && !this.lost.aborted) this.onFault(error);
    this.free(partition);
  }

  private run(partition: Partition, message: Message, key: string | undefined): void {
    promiseOf(() => this.delivery.one(partition, message)).then(
      () => {
        partition.finish(message);
        const next = key === undefined ? undefined : partition.queuedBehind.get(key)?.shift();
        if (next) {
          partition.underWay++;
          this.resumable.push(() => this.run(partition, next, key));
        } else if (key !== undefined) partition.queuedBehind.delete(key);
        this.free(partition);
      },
      (error: unknown) => this.failed(partition, error),
    );
  }
}
