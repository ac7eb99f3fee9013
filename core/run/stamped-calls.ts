// An inner call is known by its input. One that is stamped with the present time would be a new call in each attempt, and
// so a second charge. Its first fingerprint is therefore kept with the run's cursors, and stands for the later ones.
import type { StoredValue } from '../format/stored/run';
import { digest } from '../runtime/ids';
import { withoutTimesSince } from '../runtime/times-in-text';
import type { Run } from './run';

/** They travel in each heartbeat. */
const MOST_KEPT = 200;

/** Those of one attempt. */
export class StampedCalls {
  private readonly turns = new Map<string, number>();

  constructor(
    private readonly run: Run,
    private readonly beganAtMs: number,
  ) {}

  fingerprintOf(operation: string, input: StoredValue, own: string): string {
    const text = JSON.stringify(input) ?? '';
    const unstamped = withoutTimesSince(text, this.beganAtMs);
    if (unstamped === text) return own;
    const shape = digest([operation, unstamped], 16);
    const turn = this.turns.get(shape) ?? 0;
    this.turns.set(shape, turn + 1);

    const { progress, checkpointed } = this.run;
    const name = `inner:${shape}:${turn}`;
    const first = progress.cursors?.[name];
    if (typeof first === 'string') return first;
    if (Object.keys(progress.cursors ?? {}).length < MOST_KEPT) {
      progress.cursors = { ...progress.cursors, [name]: own };
      checkpointed?.();
    }
    return own;
  }
}
