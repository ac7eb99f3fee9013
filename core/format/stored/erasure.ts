// An erasure, and the marks that it leaves. Stored by Temporal, under the same rule as run.ts.
import { type Author, FORMAT } from './run';

/** The `status` in the result of a mark. */
export const ERASED = 'erased';
/** From the caller: `null` while it is still at work, and then its counts. */
export const ERASING_SIGNAL = 'erasing';
/** A caller that is silent for this long has been cut off. */
export const CALLER_SILENT_MS = 15_000;

/** The argument of an erasure's workflow, which is also its record. */
export interface Erasure extends Pick<Author, 'by' | 'note'> {
  dogged: typeof FORMAT;
  subjectMark: string;
}

export interface ErasureCounts {
  erased: number;
  kept: number;
}
