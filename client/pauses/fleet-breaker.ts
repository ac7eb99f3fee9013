// A process's own breaker, kept in step with every other's. While Temporal is away it is just the process's own.
import { randomUUID } from 'node:crypto';
import type { BreakerChange, BreakerHold } from '../../core/format/stored/breakers';
import { FORMAT } from '../../core/format/stored/run';
import type { Gate, Breaker, BreakerSettings, Admission, CallResult } from '../../core/operation/flow/breaker';
import { type SharedState, isProbeFree } from './breaker-log';
import { type LogWatch, INLINE_PATIENCE_MS } from './log-watch';

export type HoldWatch = LogWatch<BreakerChange, Map<string, SharedState>>;

/** One bad header must not stop a fleet for days. The run that got it still waits it out. */
const LONGEST_HOLD_MS = 3_600_000;
/** Every call in flight may bring the same Retry-After, so one that adds less than this is not passed on. */
const SAME_HOLD_MS = 1000;
const LEAST_SHARE = 0.1;

export class FleetBreaker implements Gate {
  readonly operations = new Set<string>();
  /** The fleet knows that this breaker is open, so it is the fleet that closes it. */
  private isFollowing = false;
  private unsent = 0;
  private toldUntilMs = 0;
  private claiming?: Promise<void>;
  /** The latest that this process has made. */
  private claimId?: string;
  private lastNamed?: string;

  constructor(
    private readonly own: Breaker,
    private readonly watch: HoldWatch,
  ) {}

  get settings(): BreakerSettings {
    return this.own.settings;
  }

  get state(): Breaker['state'] {
    return this.own.state;
  }

  get workedAtMs(): number {
    return this.own.workedAtMs;
  }

  /** `undefined` where this process knows better: the news is old, or lacks its own latest finding. */
  private get shared(): SharedState | undefined {
    const { state, isInTrouble } = this.watch;
    return state && !isInTrouble && this.unsent === 0 ? (state.get(this.settings.name) ?? {}) : undefined;
  }

  prepare(nowMs: number, hasFailed: boolean, timeoutMs: number): Promise<void> | undefined {
    const claim = (): Promise<void> | undefined => this.claimIfDue(Date.now(), hasFailed, timeoutMs);
    const refreshed = this.watch.refresh(nowMs, true);
    return refreshed ? refreshed.then(claim) : claim();
  }

  admit(nowMs: number, hasFailed?: boolean): Admission | 'wait' {
    const { hold, claim, closedAtMs = 0 } = this.follow() ?? {};
    if (hold && (!claim || claim.id !== this.claimId)) return 'wait';
    // Calls come back over one `openFor`.
    const share = Math.max(LEAST_SHARE, (nowMs - closedAtMs) / this.settings.openForMs);
    if (share < 1 && Math.random() > share) return 'wait';
    // Until its finding is stored, another process may be the one to probe.
    if (this.unsent > 0 && this.state !== 'closed' && !this.watch.isInTrouble) return 'wait';
    return this.own.admit(nowMs, hasFailed);
  }

  record(admitted: Admission, result: CallResult, nowMs: number): void {
    const wasClosed = this.state === 'closed';
    this.own.record(admitted, result, nowMs);
    if (admitted === 'probe' && result === 'succeeded') {
      this.toldUntilMs = 0;
      void this.tell({ dogged: FORMAT, breaker: this.settings.name, closedAtMs: nowMs });
    } else if (admitted === 'probe') this.tellHold('outage', nowMs, this.claimId);
    else if (wasClosed && this.state !== 'closed') this.tellHold('outage', nowMs);
  }

  slowDown(retryAfterMs: number, nowMs: number): void {
    const untilMs = nowMs + Math.min(retryAfterMs, LONGEST_HOLD_MS);
    const isNews = untilMs > Math.max(this.toldUntilMs + SAME_HOLD_MS, nowMs);
    if (retryAfterMs > 0) this.own.holdUntil(untilMs);
    if (isNews) this.tellHold('retry-after', nowMs);
  }

  waitMs(nowMs: number, heldForMs: number): number {
    return this.own.waitMs(nowMs, heldForMs);
  }

  private follow(): SharedState | undefined {
    const { shared } = this;
    if (!shared) return undefined;
    if (shared.hold) this.own.holdUntil(shared.hold.untilMs);
    else if (this.isFollowing) this.own.close();
    this.isFollowing = shared.hold !== undefined;
    if (shared.hold) this.nameOwnOperations(shared.hold);
    return shared;
  }

  /** The process that has opened it may not know the operations of this one. */
  private nameOwnOperations({ breaker, operations, sinceMs }: BreakerHold): void {
    const alsoHolds = [...this.operations].filter((operation) => !operations.includes(operation));
    const news = JSON.stringify([sinceMs, alsoHolds]);
    if (alsoHolds.length === 0 || news === this.lastNamed) return;
    this.lastNamed = news;
    void this.watch.store({ dogged: FORMAT, breaker, alsoHolds });
  }

  /** Several may claim the probe at once. The first in the log has it. */
  private claimIfDue(nowMs: number, hasFailed: boolean, timeoutMs: number): Promise<void> | undefined {
    const shared = this.follow();
    if (!shared?.hold || this.own.mustWait(nowMs, hasFailed) || !isProbeFree(shared, nowMs) || this.claiming)
      return undefined;
    const claim = { id: randomUUID(), atMs: nowMs, untilMs: nowMs + timeoutMs + this.settings.openForMs };
    this.claimId = claim.id;
    const stored = this.watch.store({ dogged: FORMAT, breaker: this.settings.name, claim });
    this.claiming = this.watch.awaitBriefly(stored, INLINE_PATIENCE_MS).finally(() => {
      this.claiming = undefined;
    });
    return this.claiming;
  }

  private tellHold(why: BreakerHold['why'], sinceMs: number, afterProbe?: string): void {
    const { name: breaker } = this.settings;
    this.toldUntilMs = this.own.probeAtMs;
    const hold = { breaker, operations: [...this.operations], why, sinceMs, untilMs: this.own.probeAtMs };
    void this.tell({ dogged: FORMAT, breaker, hold, afterProbe });
  }

  private async tell(change: BreakerChange): Promise<void> {
    this.unsent++;
    this.isFollowing = await this.watch.store(change);
    this.unsent--;
  }
}
