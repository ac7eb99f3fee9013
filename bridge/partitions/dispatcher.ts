// Decides which of a route's records run now: up to its concurrency, across partitions, one at a time for a key.
import { setMaxListeners } from 'node:events';
import { WorkerLostError } from '../../core/policy/error-classes';
import type { InlineWaits } from '../../core/attempt/inline';
import { within } from '../../core/runtime/timers';
import type { Message } from '../kafka/cluster';
import { LIMITS } from '../../core/format/limits';
import type { Batcher } from '../batches/batcher';
import type { Generation } from '../kafka/group-member';
import type { Partition } from './partition';
import type { CheckedRoute } from '../route';

/** The record was left unfinished on purpose. Its offset is not committed, so the next owner gets it. */
export class Abandoned extends Error {}

/** A handler that never awaits anything real would otherwise starve the heartbeats. */
const YIELD_EVERY_MS = 20;
/** How long records that were already taken may go on starting work once the partition is being given up. */
const WIND_DOWN_MS = 5000;
/** Records between inline attempts hold no slot; this many times the concurrency may wait at once. */
const WAITING_PER_SLOT = 16;

const sleep = (waitMs: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, waitMs));

export interface Deliveries {
  one(partition: Partition, message: Message): Promise<void>;
  many(partition: Partition, messages: Message[]): Promise<void>;
  /** After a crash, events run one at a time. */
  mustGoSingly(): boolean;
}

/** In `held`, for a partition that keeps order and has a list under way. No record's key reads so. */
const WHOLE_LIST = '\u0100';

export class Dispatcher implements InlineWaits {
  readonly partitions: Partition[] = [];
  private readonly losing = new AbortController();
  /** Fires when attempts still under way have outlasted the time that the group gave them. */
  readonly lost: AbortSignal = this.losing.signal;
  /** Why the route's `decode` is failing, while records wait for it. */
  decodeProblem?: string;
  /** Set for a route with `batch`. */
  batcher?: Batcher;
  private listTimer?: NodeJS.Timeout;
  private phase: 'running' | 'winding-down' | 'halted' = 'running';
  private active = 0;
  private waiting = 0;
  private readonly resumable: (() => void)[] = [];
  private turn = 0;
  private yieldAtMs = 0;
  private yielding = false;
  private onIdle?: () => void;

  constructor(
    readonly route: CheckedRoute,
    private readonly generation: Pick<Generation, 'leaseUntilMs'>,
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
    const leaseHasLapsed = nowMs > this.generation.leaseUntilMs;
    if (leaseHasLapsed && this.phase === 'winding-down') this.phase = 'halted';
    if (leaseHasLapsed && this.phase === 'running') return;
    while (this.active < this.route.concurrency) {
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

  /** Gives up its slot meanwhile. */
  async wait(waitMs: number): Promise<boolean> {
    if (this.phase !== 'running') return false;
    this.active--;
    this.waiting++;
    this.pump();
    await this.pauseWhileRunning(waitMs);
    await new Promise<void>((resolve) => {
      this.resumable.push(resolve);
      this.pump();
    });
    this.waiting--;
    return this.phase === 'running';
  }

  /**
   * An untried record keeps its slot, so that the route pauses when every slot is waiting. One that has failed may
   * always fail, so it makes way for another to probe with, and goes to Temporal if too many have.
   */
  async waitOutOutage(waitMs: number, hasFailed = false): Promise<boolean> {
    if (hasFailed) return this.waiting + 1 < WAITING_PER_SLOT * this.route.concurrency && this.wait(waitMs);
    await this.pauseWhileRunning(waitMs);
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
    const halt = setTimeout(() => (this.phase = 'halted'), Math.min(WIND_DOWN_MS, withinMs));
    const idle = new Promise<void>((resolve) => (this.onIdle = resolve));
    this.pump();
    await within(
      withinMs,
      () => idle.then(() => this.batcher?.drain()),
      () => new WorkerLostError(),
    ).catch((error: unknown) => this.losing.abort(error));
    clearTimeout(halt);
    this.phase = 'halted';
  }

  private async pauseWhileRunning(waitMs: number): Promise<void> {
    for (const untilMs = Date.now() + waitMs; Date.now() < untilMs && this.phase === 'running';) {
      await sleep(Math.min(untilMs - Date.now(), 200));
    }
  }

  private startNext(): boolean {
    const { partitions, route } = this;
    if (this.phase !== 'running' || this.waiting >= WAITING_PER_SLOT * route.concurrency) return false;
    for (let tried = 0; tried < partitions.length; tried++) {
      const partition = partitions[(this.turn = (this.turn + 1) % partitions.length)] as Partition;
      if (this.callsLists) {
        if (this.startList(partition)) return true;
        continue;
      }
      const message = partition.take();
      if (!message) continue;
      const key = route.ordered ? message.key?.toString('latin1') : undefined;
      const behind = key === undefined ? undefined : partition.held.get(key);
      if (behind) {
        behind.push(message);
        return true;
      }
      if (key !== undefined) partition.held.set(key, []);
      this.active++;
      this.run(partition, message, key);
      return true;
    }
    return false;
  }

  private get callsLists(): boolean {
    const { batch, inline, backlog, operation } = this.route;
    return batch !== undefined && inline > 0 && !backlog && operation.definition.runBatch !== undefined;
  }

  private startList(partition: Partition): boolean {
    const { batch = { size: 1, waitMs: 0 }, ordered } = this.route;
    const waitMs = partition.held.has(WHOLE_LIST) ? Infinity : partition.untilListMs(batch);
    if (waitMs > 0) {
      if (waitMs < Infinity)
        this.listTimer ??= setTimeout(() => ((this.listTimer = undefined), this.pump()), waitMs).unref();
      return false;
    }
    const messages = partition.takeList(this.delivery.mustGoSingly() ? 1 : batch.size, LIMITS.batchBytes);
    if (ordered) partition.held.set(WHOLE_LIST, []);
    this.active++;
    const finish = (): void => {
      for (const message of messages) partition.finish(message);
      partition.held.delete(WHOLE_LIST);
      this.free();
    };
    this.delivery.many(partition, messages).then(finish, (error: unknown) => this.failed(error));
    return true;
  }

  private free(): void {
    this.active--;
    this.pump();
  }

  private failed(error: unknown): void {
    if (!(error instanceof Abandoned) && !this.lost.aborted) this.onFault(error);
    this.free();
  }

  private run(partition: Partition, message: Message, key: string | undefined): void {
    this.delivery.one(partition, message).then(
      () => {
        partition.finish(message);
        const next = key === undefined ? undefined : partition.held.get(key)?.shift();
        if (next) this.resumable.push(() => this.run(partition, next, key));
        else if (key !== undefined) partition.held.delete(key);
        this.free();
      },
      (error: unknown) => this.failed(error),
    );
  }
}
