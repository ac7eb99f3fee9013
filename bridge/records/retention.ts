// Temporal forgets a run sooner than Kafka usually forgets its record. After a reset, or in a new group, that a record's key
// has no run then says nothing of whether it was charged.
import type { TemporalConnection } from '../../client/connection/connection';
import { retentionMsOf } from '../../client/connection/visibility';
import { DAY_MS } from '../../core/policy/duration';

/** A record's time is by its producer's clock, and its start takes a while yet. */
const SAFE_SHARE = 0.9;

export class Retention {
  /** Until the namespace has said, or where this client may not ask: the least that Temporal Cloud allows. */
  private keptMs = DAY_MS;

  constructor(private readonly connection: TemporalConnection) {}

  /** Never rejects. */
  async refresh(): Promise<void> {
    this.keptMs = (await retentionMsOf(this.connection).catch(() => 0)) || this.keptMs;
  }

  /** A run that ended before then may be gone. */
  get remembersSinceMs(): number {
    return Date.now() - this.keptMs * SAFE_SHARE;
  }
}
