// What an attempt at a batch must not lose with its worker: checkpoints, which fallbacks may have begun, and which
// events may have left it.
import type { TemporalConnection } from '../../client/connection/connection';
import type { BatchState } from '../../core/format/stored/batch';
import type { Progress } from '../../core/format/stored/run';
import { batchStateOf, unpackStates } from '../../core/run/lists/batch-state';
import { saveNow } from '../current-activity';

export class SavedState {
  private readonly unsaved = new Map<number, Partial<Progress>>();
  private lastSending: Promise<unknown> = Promise.resolve();
  private nextSending?: Promise<boolean>;

  /** `state` is the one that the attempt began with. */
  constructor(
    private readonly connection: TemporalConnection,
    private state: BatchState,
  ) {}

  /** For a heartbeat. */
  get details(): BatchState {
    if (this.unsaved.size === 0) return this.state;
    const states = unpackStates(this.state);
    for (const [index, parts] of this.unsaved) Object.assign(states[index]?.progress ?? {}, parts);
    this.unsaved.clear();
    this.state = { ...this.state, events: batchStateOf(states).events };
    return this.state;
  }

  checkpointed(index: number, { checkpoint, cursors }: Progress): void {
    this.unsaved.set(index, { ...this.unsaved.get(index), checkpoint, cursors });
  }

  /** Events that ask while one heartbeat is on its way share the next. Resolves to `false` if the batch is cancelled. */
  save(index: number, progress: Progress): Promise<boolean> {
    this.unsaved.set(index, { ...progress });
    this.nextSending ??= this.lastSending.then(() => this.send());
    this.lastSending = this.nextSending;
    return this.nextSending;
  }

  private send(): Promise<boolean> {
    this.nextSending = undefined;
    return saveNow(this.connection, this.details);
  }
}
