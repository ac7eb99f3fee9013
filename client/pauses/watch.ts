// What this process knows of the pauses. It asks Temporal when an attempt is about to begin, so it needs no timer.
import type { KnownPauses } from '../../core/attempt/paused';
import { messageOf } from '../../core/format/error-record';
import { isInForce, type Pause } from '../../core/format/stored-pauses';
import type { TemporalConnection } from '../connection';
import { pausesIn, readPauses, type StoredPauses } from './stored';

const READ_EVERY_MS = 1000;
/** No attempt begins on older news than this. */
const TRUSTED_FOR_MS = 1700;
/** A run that is told of a resume must not be sent back to wait on old news. */
const PAUSE_TRUSTED_FOR_MS = 150;
const READ_TIMEOUT_MS = 2000;

class PauseWatch implements KnownPauses {
  private stored?: StoredPauses;
  private pauses = new Map<string, Pause>();
  private readAtMs = -Infinity;
  private reading?: Promise<void>;
  /** Then attempts go on by what was last known, since an inline one must work while Temporal is away. */
  private isFailing = false;

  constructor(private readonly connection: TemporalConnection) {}

  of(operation: string, nowMs: number): Pause | undefined {
    const pause = this.pauses.size === 0 ? undefined : this.pauses.get(operation);
    return pause && isInForce(pause, nowMs) ? pause : undefined;
  }

  refresh(operation: string, nowMs: number): Promise<void> | undefined {
    const ageMs = nowMs - this.readAtMs;
    const isTooOld = !this.isFailing && ageMs > (this.of(operation, nowMs) ? PAUSE_TRUSTED_FOR_MS : TRUSTED_FOR_MS);
    if (isTooOld || ageMs > READ_EVERY_MS) this.reading ??= this.read().finally(() => (this.reading = undefined));
    return isTooOld ? this.reading : undefined;
  }

  private async read(): Promise<void> {
    const askedAtMs = Date.now();
    try {
      this.stored = await readPauses(this.connection, this.stored, READ_TIMEOUT_MS);
      this.pauses = pausesIn(this.stored);
      this.isFailing = false;
    } catch (error) {
      if (!this.isFailing && !this.connection.closed)
        this.connection.settings.logger.warn(
          { error: messageOf(error) },
          'cannot read the pauses; going by what was last known',
        );
      this.isFailing = true;
    }
    this.readAtMs = askedAtMs;
  }
}

const watches = new WeakMap<TemporalConnection, PauseWatch>();

export function pausesOn(connection: TemporalConnection): KnownPauses {
  let watch = watches.get(connection);
  if (!watch) watches.set(connection, (watch = new PauseWatch(connection)));
  return watch;
}
