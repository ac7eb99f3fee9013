// Keeps each tenant's attempts in this worker to `concurrency.perTenant`. A run that finds its tenant's slots taken waits in
// its workflow, where it costs no slot and cannot be lost with this worker, and is woken when a slot comes free.
import { TemporalConnection } from '../client/connection/connection';
import { SIGNALS } from '../core/format/stored/run';
import { type HostSlot, sharedAmongCallers } from '../core/operation/flow/slots';

/** A tenant has one only while it has an attempt under way or a run to wake, so idle tenants cost nothing. */
interface Lane {
  name: string;
  most: number;
  taken: number;
  /** The ids of the runs to wake, first come first. */
  waiting: Set<string>;
  timer?: NodeJS.Timeout;
}

export interface TenantSlot extends Required<HostSlot> {
  giveBack(): void;
}

/** Over all tenants. The others come back by their timers. */
const MOST_TO_WAKE = 20_000;
/** A run that is woken may have ended, or go to another worker. */
const WAKE_NEXT_AFTER_MS = 500;
/** A run also comes back by itself, since this worker may stop. The longer its line, the less often. */
const OWN_LOOKS = { leastMs: 20_000, eachMs: 500, mostMs: 600_000 };

export class TenantSlots {
  private readonly lanes = new Map<string, Lane>();
  private toWake = 0;

  constructor(private readonly wake: (runId: string) => void) {}

  /** Gives a slot; or, where there is none, how long the run is to wait if nobody wakes it. */
  take(name: string, most: number, runId: string): TenantSlot | { waitMs: number } {
    const lane = this.laneOf(name, most);
    if (lane.taken >= most) return this.queueUp(lane, runId);
    if (lane.waiting.delete(runId)) this.toWake--;
    // A lane that has fallen idle is dropped, as while its one slot is lent, so each step looks it up anew.
    const takeOne = (): void => void this.laneOf(name, most).taken++;
    const giveBack = (): void => this.giveBack(this.laneOf(name, most));
    const hold = (): (() => void) => {
      takeOne();
      return giveBack;
    };
    const lend = (): (() => void) => {
      giveBack();
      return takeOne;
    };
    takeOne();
    return { hold, lend: sharedAmongCallers(lend), giveBack };
  }

  private laneOf(name: string, most: number): Lane {
    const lane = this.lanes.get(name) ?? { name, most, taken: 0, waiting: new Set() };
    this.lanes.set(name, lane);
    return lane;
  }

  private queueUp({ waiting }: Lane, runId: string): { waitMs: number } {
    if (this.toWake < MOST_TO_WAKE && !waiting.has(runId)) {
      waiting.add(runId);
      this.toWake++;
    }
    const { leastMs, eachMs, mostMs } = OWN_LOOKS;
    const everyMs = Math.min(leastMs + eachMs * waiting.size, mostMs);
    return { waitMs: Math.ceil(everyMs * (1 + Math.random())) };
  }

  private giveBack(lane: Lane): void {
    lane.taken--;
    this.wakeNext(lane, 1);
  }

  private wakeNext(lane: Lane, count: number): void {
    clearTimeout(lane.timer);
    if (lane.taken >= lane.most) return;
    let left = count;
    for (const runId of lane.waiting) {
      if (left-- === 0) break;
      lane.waiting.delete(runId);
      this.toWake--;
      this.wake(runId);
    }
    if (lane.waiting.size > 0)
      lane.timer = setTimeout(() => this.wakeNext(lane, lane.most - lane.taken), WAKE_NEXT_AFTER_MS).unref();
    else if (lane.taken === 0) this.lanes.delete(lane.name);
  }
}

/** A run that cannot be told comes back by its timer. */
export function wake(connection: TemporalConnection, runId: string): void {
  connection.call(({ workflow }) => workflow.getHandle(runId).signal(SIGNALS.resumed)).catch(() => undefined);
}
