// What this process knows of a log of changes. It asks Temporal when an attempt is about to begin, so it needs no timer.
import { messageOf } from '../../core/format/errors/error-record';
import { formatMs } from '../../core/policy/duration';
import { within } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { type StoredChanges, type ChangeLog, storeChange, readChanges, reopenIfLeftClosed } from './change-log';

const READ_EVERY_MS = 1000;
/** No attempt begins on older news than this. */
const TRUSTED_FOR_MS = 1700;
/** An inline attempt must work while Temporal is away, so it waits no longer than this for news. */
export const INLINE_PATIENCE_MS = 2000;
/** Once it is known to be away, one attempt a second waits this long, to learn at once when it is back. */
const PROBE_PATIENCE_MS = 250;

interface Read {
  askedAtMs: number;
  hasEnded: boolean;
  /** Never rejects. */
  ended: Promise<void>;
}

export class LogWatch<Change, State> {
  /** `undefined` until it has been read once. */
  state?: State;
  readAtMs = -Infinity;
  /** Why it cannot be read just now. */
  trouble?: string;
  private stored?: StoredChanges<Change>;
  private latest?: Read;

  constructor(
    private readonly connection: TemporalConnection,
    private readonly log: ChangeLog<Change>,
    private readonly stateOf: (changes: Change[]) => State,
    /** For the warning: what the process does while it cannot read the log. */
    private readonly consequence: () => string,
  ) {}

  get isInTrouble(): boolean {
    return this.trouble !== undefined || this.connection.isAway;
  }

  /** Gives a promise only where what is known is too old to act on. A caller `inAHurry` does not wait long for it. */
  refresh(nowMs: number, inAHurry: boolean, trustedForMs = TRUSTED_FOR_MS): Promise<void> | undefined {
    const ageMs = nowMs - this.readAtMs;
    if (ageMs <= Math.min(trustedForMs, READ_EVERY_MS)) return undefined;
    if (inAHurry && this.isInTrouble && this.state) return this.probe(nowMs);
    const { ended } = this.recentRead(nowMs);
    if (ageMs <= trustedForMs) return undefined;
    return inAHurry ? this.awaitBriefly(ended, INLINE_PATIENCE_MS) : ended;
  }

  /** Adds a change, and reads back what has come of it. Resolves to `false` if it could not be stored. */
  async store(change: Change): Promise<boolean> {
    try {
      await storeChange(this.connection, this.log, change);
    } catch (error) {
      this.noteTrouble(error);
      return false;
    }
    await this.read(Date.now());
    return true;
  }

  awaitBriefly(ended: Promise<unknown>, patienceMs: number): Promise<void> {
    const late = (): Error => new Error(`Temporal gave no answer within ${formatMs(patienceMs)}`);
    return within(patienceMs, () => ended, late).then(
      () => undefined,
      (error: unknown) => this.noteTrouble(error),
    );
  }

  private probe(nowMs: number): Promise<void> | undefined {
    const isDue = nowMs - (this.latest?.askedAtMs ?? 0) > READ_EVERY_MS;
    return isDue ? this.awaitBriefly(this.recentRead(nowMs).ended, PROBE_PATIENCE_MS) : undefined;
  }

  /** A read that was begun during an outage may be backing off long after it, so an old one is not waited for. */
  private recentRead(nowMs: number): Read {
    if (this.latest && !this.latest.hasEnded && nowMs - this.latest.askedAtMs <= READ_EVERY_MS) return this.latest;
    const read: Read = {
      askedAtMs: nowMs,
      hasEnded: false,
      ended: this.read(nowMs).then(() => {
        read.hasEnded = true;
      }),
    };
    this.latest = read;
    return read;
  }

  private async read(askedAtMs: number): Promise<void> {
    try {
      const stored = await readChanges(this.connection, this.log, this.stored);
      if (askedAtMs < this.readAtMs) return;
      this.stored = stored;
      this.state = this.stateOf(stored.changes);
      this.readAtMs = askedAtMs;
      this.trouble = undefined;
      await reopenIfLeftClosed(this.connection, this.log, stored);
    } catch (error) {
      if (askedAtMs >= this.readAtMs) this.noteTrouble(error);
    }
  }

  private noteTrouble(error: unknown): void {
    if (this.trouble === undefined && !this.connection.closed)
      this.connection.settings.logger.warn(
        { error: messageOf(error) },
        `cannot read the ${this.log.name}; ${this.consequence()}`,
      );
    this.trouble = messageOf(error);
  }
}
