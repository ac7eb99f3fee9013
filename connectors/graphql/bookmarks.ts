// Tells the paginations of one attempt apart, so that each goes on from its own cursor in the next.
import type { Cursors } from '../../core/format/stored/run';
import { jsonBytes } from '../../core/format/values/limits';
import { isPlainObject } from '../../core/format/values/stored-value';
import type { AttemptContext } from '../../core/operation/context';
import { CURSORS, type CursorStore } from '../../core/operation/cursors';
import { fieldOf } from '../../core/policy/error-classes';

export type Checkpoints = Partial<Pick<AttemptContext, 'checkpoint' | 'saveCheckpoint'>>;

/** Past this, the oldest are forgotten, and a retry reads those paginations again. */
const CURSORS_BYTES = 16 * 1024;

/** The bookmarks of each attempt, by name. */
const attempts = new WeakMap<CursorStore, Map<string, Bookmark>>();

/** A context that Dogged did not make has only its checkpoint to keep them in. */
function storeIn(context: Checkpoints): CursorStore {
  const own = fieldOf(context.saveCheckpoint, CURSORS) as CursorStore | undefined;
  const read = (): Cursors => (isPlainObject(context.checkpoint) ? (context.checkpoint as Cursors) : {});
  return own ?? { read, write: (cursors) => context.saveCheckpoint?.(cursors) };
}

export class Bookmark {
  /** Its caller has a node of it in hand, and may begin other paginations for that node. */
  isLent = false;
  isClosed = false;
  private readonly store: CursorStore;
  private readonly all: Map<string, Bookmark>;
  private readonly name: string;
  private inner: Bookmark[] = [];

  /** The same query with the same variables is told apart by its turn. */
  constructor(context: Checkpoints, query: string) {
    this.store = storeIn(context);
    this.all = attempts.get(this.store) ?? new Map<string, Bookmark>();
    attempts.set(this.store, this.all);
    let turn = 0;
    while (this.all.has(`${query}:${turn}`)) turn++;
    this.name = `${query}:${turn}`;
    for (const other of this.all.values()) if (other.isLent) other.inner.push(this);
    this.all.set(this.name, this);
  }

  get saved(): string | true | undefined {
    return this.store.read()[this.name];
  }

  /** A retry does not meet a finished page's nodes again, so it must not meet the paginations that were theirs. */
  moveTo(cursor: string | true): void {
    const { [this.name]: _before, ...cursors } = this.store.read();
    for (const { name } of this.inner.filter((each) => each.isClosed && this.all.get(each.name) === each)) {
      delete cursors[name];
      this.all.delete(name);
    }
    this.inner = this.inner.filter(({ isClosed }) => !isClosed);
    for (const name of Object.keys(cursors)) {
      if (jsonBytes(cursors) <= CURSORS_BYTES) break;
      if (cursors[name] === true) delete cursors[name];
    }
    this.store.write({ ...cursors, [this.name]: cursor });
  }
}
