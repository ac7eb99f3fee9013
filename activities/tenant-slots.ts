// One tenant's trouble must not keep this worker, or Temporal, busy. A run that finds its tenant's slots taken or its breaker
// open waits in its workflow, where it costs nothing and cannot be lost with this worker, and is woken when it can go on.
import { TemporalConnection } from '../client/connection/connection';
import { SIGNALS } from '../core/format/stored/run';
import { Breaker } from '../core/operation/flow/breaker';
import { sharedAmongCallers, type TenantSlot } from '../core/operation/flow/slots';

export interface TenantLimits {
  /** Attempts under way at once. */
  most: number;
  breaker?: Pick<Breaker, 'state' | 'probeAtMs'>;
}

/** A tenant has one only while it has an attempt under way or a run to wake, so idle tenants cost nothing. */
interface Lane extends TenantLimits {
  name: string;
  taken: number;
  /** The ids of the runs to wake, first come first. */
  waiting: Set<string>;
  timer?: NodeJS.Timeout;
}

/** Over all tenants. The others come back by their timers. */
const MOST_TO_WAKE = 20_000;
/** A run that is woken may have ended, or go to another worker, so the line is looked at again. */
const WAKE_AGAIN_MS = 500;
const MOST_WOKEN_AT_ONCE = 10;
/** A run also comes back by itself, since this worker may stop. The longer its line, the less often. */
const OWN_LOOKS = { leastMs: 20_000, eachMs: 1000, mostMs: 600_000 };

export class TenantSlots {
  private readonly lanes = new Map<string, Lane>();
  private toWake = 0;

  constructor(private readonly wake: (runId: string) => void) {}

  /** Gives a slot; or, where there is none, how long the run is to wait if nobody wakes it. */
  take(name: string, limits: TenantLimits, runId: string): (TenantSlot & { giveBack(): void }) | { waitMs: number } {
    // A lane that has fallen idle is dropped, as while its one slot is lent, so each step looks it up anew.
    const lane = (): Lane => this.laneOf(name, limits);
    const queueUp = (): number => this.queueUp(lane(), runId);
    if (lane().taken >= limits.most) return { waitMs: queueUp() };
    if (lane().waiting.delete(runId)) this.toWake--;
    const takeOne = (): void => void lane().taken++;
    const giveBack = (): void => this.giveBack(lane());
    const hold = (): (() => void) => {
      takeOne();
      return giveBack;
    };
    const lend = (): (() => void) => {
      giveBack();
      return takeOne;
    };
    takeOne();
    return { hold, lend: sharedAmongCallers(lend), queueUp, giveBack };
  }

  private laneOf(name: string, limits: TenantLimits): Lane {
    const lane = Object.assign(this.lanes.get(name) ?? { name, taken: 0, waiting: new Set<string>() }, limits);
    this.lanes.set(name, lane);
    return lane;
  }

  private queueUp({ waiting }: Lane, runId: string): number {
    if (this.toWake < MOST_TO_WAKE && !waiting.has(runId)) {
      waiting.add(runId);
      this.toWake++;
    }
    const { leastMs, eachMs, mostMs } = OWN_LOOKS;
    return Math.ceil(Math.min(leastMs + eachMs * waiting.size, mostMs) * (1 + Math.random()));
  }

  private giveBack(lane: Lane): void {
    lane.taken--;
    // While the breaker is open only the timer wakes a run, or each that it turned away would wake the next.
    this.wakeSome(lane, (lane.breaker?.state ?? 'closed') === 'closed' ? 1 : 0);
  }

  private wakeSome(lane: Lane, count: number): void {
    const { waiting, most, taken, breaker } = lane;
    let left = Math.min(count, most - taken);
    for (const runId of waiting) {
      if (left-- <= 0) break;
      waiting.delete(runId);
      this.toWake--;
      this.wake(runId);
    }
    if (waiting.size === 0 && taken === 0) this.lanes.delete(lane.name);
    if (waiting.size === 0 || lane.timer) return;
    const untilProbeMs = breaker?.state === 'open' ? breaker.probeAtMs - Date.now() : 0;
    lane.timer = setTimeout(() => this.lookAgain(lane), Math.max(WAKE_AGAIN_MS, untilProbeMs)).unref();
  }

  private lookAgain(lane: Lane): void {
    lane.timer = undefined;
    // With every slot taken, the next to be given back wakes a run.
    if (lane.waiting.size === 0 || lane.taken >= lane.most) return;
    const { state = 'closed', probeAtMs = 0 } = lane.breaker ?? {};
    const isProbeDue = state === 'open' && Date.now() >= probeAtMs;
    this.wakeSome(lane, state === 'closed' ? MOST_WOKEN_AT_ONCE : Number(isProbeDue));
  }
}

/** A run that cannot be told comes back by its timer. */
export function wake(connection: TemporalConnection, runId: string): void {
  connection.call(({ workflow }) => workflow.getHandle(runId).signal(SIGNALS.resumed)).catch(() => undefined);
}
