// What holds this process's attempts back: people's pauses, and the breakers that it shares with others.
import { isInForce, type Pause, type PauseChange } from '../../core/format/stored/pauses';
import { type Breaker, breakerFor, type Gate } from '../../core/operation/flow/breaker';
import type { Operation } from '../../core/operation/operation';
import type { KnownPauses } from '../../core/run/paused';
import type { TemporalConnection } from '../connection/connection';
import { BREAKERS, holdsIn } from './breaker-log';
import { FleetBreaker, type HoldWatch } from './fleet-breaker';
import { LogWatch } from './log-watch';
import { pauseKeyOf, PAUSES, pausesIn } from './stored';

/** A run that is told of a resume must not be sent back to wait on old news. */
const PAUSE_TRUSTED_FOR_MS = 150;

export class PauseWatch implements KnownPauses {
  private readonly pauses: LogWatch<PauseChange, Map<string, Pause>>;
  private readonly holds: HoldWatch;
  private readonly fleets = new Map<Breaker, FleetBreaker>();

  constructor(connection: TemporalConnection) {
    this.pauses = new LogWatch(connection, PAUSES, pausesIn, () =>
      this.areKnown ? 'going by what was last known' : 'no call is made until they are known',
    );
    this.holds = new LogWatch(connection, BREAKERS, holdsIn, () => 'this process goes by its own');
  }

  get areKnown(): boolean {
    return this.pauses.state !== undefined;
  }

  of(operation: string, nowMs: number, tenant?: string): Pause | undefined {
    if (!this.pauses.state?.size) return undefined;
    return this.inForce(operation, nowMs) ?? this.inForce(pauseKeyOf(operation, tenant), nowMs);
  }

  private inForce(key: string, nowMs: number): Pause | undefined {
    const pause = this.pauses.state?.get(key);
    return pause && isInForce(pause, nowMs) ? pause : undefined;
  }

  refresh(operation: string, nowMs: number, inline: boolean, tenant?: string): Promise<void> | undefined {
    return this.pauses.refresh(nowMs, inline, this.of(operation, nowMs, tenant) && PAUSE_TRUSTED_FOR_MS);
  }

  /** For someone who only looks, and so must not wait long for it. */
  async read(operation: string, tenant?: string): Promise<Pause | undefined> {
    await this.refresh(operation, Date.now(), true, tenant);
    return this.of(operation, Date.now(), tenant);
  }

  /** So that a hold names every operation behind its breaker, and not only those that have called here. */
  shareBreakersOf(operations: Iterable<Operation>): void {
    for (const { name, breaker } of operations) if (breaker?.shared) this.share(breakerFor(breaker), name);
  }

  share(own: Breaker, operation: string): Gate {
    const fleet = this.fleets.get(own) ?? new FleetBreaker(own, this.holds);
    this.fleets.set(own, fleet);
    fleet.operations.add(operation);
    return fleet;
  }

  /** At a start, so that an outage which comes before the first attempt finds them known. */
  async learn(): Promise<void> {
    await this.refresh('', Date.now(), true);
  }

  /** For readiness. */
  async problem(): Promise<string | undefined> {
    await this.learn();
    const { trouble, readAtMs } = this.pauses;
    if (!this.areKnown) return `the pauses have never been read, so no call is made: ${trouble}`;
    return (
      trouble && `the pauses cannot be read, so calls go by those of ${new Date(readAtMs).toISOString()}: ${trouble}`
    );
  }
}

const watches = new WeakMap<TemporalConnection, PauseWatch>();

export function pausesOn(connection: TemporalConnection): PauseWatch {
  const watch = watches.get(connection) ?? new PauseWatch(connection);
  watches.set(connection, watch);
  return watch;
}
