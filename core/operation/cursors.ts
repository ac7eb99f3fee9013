// Where an attempt's paginations have got to. They are kept beside the user's checkpoint, and never in it.
import type { Cursors } from '../format/stored/run';

/** One for each attempt. It hangs on `saveCheckpoint`, so that it is found however the context was taken apart. */
export interface CursorStore {
  read(): Cursors;
  write(cursors: Cursors): void;
}

export const CURSORS = Symbol.for('dogged.cursors');
