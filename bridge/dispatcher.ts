// Decides which of a route's records run now: up to its concurrency, across partitions, one at a time for a key.
import { setMaxListeners } from 'node:events';
import { WorkerLostError } from '../policy/error-classes';
import type { InlineHost } from '../operation/inline';
import { within } from '../operation/time';
import type { Message } from './kafka';
import type { Lane } from './lane';
import type { CheckedRoute } from './route';

/** The record was left unfinished on purpose. Its offset is not committed, so the next owner gets it. */
export class Abandoned extends Error {}

/** A handler that never awaits anything real would otherwise starve the heartbeats. */
const YIELD_EVERY_MS = 20;
/** How long records that were already taken may go on starting work once the partition is being given up. */
const WIND_DOWN_MS = 5000;
/** Records between inline attempts hold no slot; this many times the concurrency may wait at once. */
const WAITING_PER_SLOT = 16;

const sleep = (waitMs: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, waitMs));

export class Dispatcher implements InlineHost {
  readonly lanes: Lane[] = [];
  private readonly losing = new AbortController();
  /** Fires when attempts still under way have outlasted the time that the group gave them. */
  readonly lost: AbortSignal = this.losing.signal;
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
    private readonly deliver: (lane: Lane, message: Message, dispatcher: Dispatcher) => Promise<void>,
    private readonly onFault: (error: unknown) => void,
  ) {
    setMaxListeners(0, this.lost);
  }

  pump(): void {
    if (this.yielding) return;
    if (Date.now() > this.yieldAtMs) {
      this.yielding = true;
      setImmediate(() => {
        this.yielding = false;
        this.yieldAtMs = Date.now() + YIELD_EVERY_MS;
        this.pump();
      });
      return;
    }
    while (this.active < this.route.concurrency) {
      const resume = this.resumable.shift();
      if (resume) {
        this.active++;
        resume();
      } else if (!this.startNext()) break;
    }
    if (this.active + this.waiting === 0) this.onIdle?.();
  }

  async wait(waitMs: number): Promise<boolean> {
    if (this.phase !== 'running') return false;
    this.active--;
    this.waiting++;
    this.pump();
    await new Promise<void>((resolve) =>
      setTimeout(() => {
        this.resumable.push(resolve);
        this.pump();
      }, waitMs),
    );
    this.waiting--;
    return this.phase === 'running';
  }

  /** Keeps its slot, so that the route pauses when every slot is waiting. */
  async waitOutOutage(waitMs: number): Promise<boolean> {
    for (const untilMs = Date.now() + waitMs; Date.now() < untilMs && this.phase === 'running';) {
      await sleep(Math.min(untilMs - Date.now(), 200));
    }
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
      () => idle,
      () => new WorkerLostError(),
    ).catch((error: unknown) => this.losing.abort(error));
    clearTimeout(halt);
    this.phase = 'halted';
  }

  private startNext(): boolean {
    const { lanes, route } = this;
    if (this.phase !== 'running' || this.waiting >= WAITING_PER_SLOT * route.concurrency) return false;
    for (let tried = 0; tried < lanes.length; tried++) {
      const lane = lanes[(this.turn = (this.turn + 1) % lanes.length)] as Lane;
      const message = lane.take();
      if (!message) continue;
      const key = route.ordered ? message.key?.toString('latin1') : undefined;
      const behind = key === undefined ? undefined : lane.held.get(key);
      if (behind) {
        behind.push(message);
        return true;
      }
      if (key !== undefined) lane.held.set(key, []);
      this.active++;
      this.run(lane, message, key);
      return true;
    }
    return false;
  }

  private run(lane: Lane, message: Message, key: string | undefined): void {
    const free = (): void => {
      this.active--;
      this.pump();
    };
    this.deliver(lane, message, this).then(
      () => {
        lane.finish(message);
        const next = key === undefined ? undefined : lane.held.get(key)?.shift();
        if (next) this.resumable.push(() => this.run(lane, next, key));
        else if (key !== undefined) lane.held.delete(key);
        free();
      },
      (error: unknown) => {
        if (!(error instanceof Abandoned) && !this.lost.aborted) this.onFault(error);
        free();
      },
    );
  }
}
