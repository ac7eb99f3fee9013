// A run whose operation is paused: it waits, and spends no attempt.
import type { Pause } from '../format/stored-pauses';
import type { Deferred } from '../format/stored-run';

/** What this process knows of the pauses. */
export interface KnownPauses {
  /** Gives a promise only where what is known is too old to act on. */
  refresh(operation: string, nowMs: number): Promise<void> | undefined;
  of(operation: string, nowMs: number): Pause | undefined;
}

const INLINE_WAIT_MS = 1000;
const LEAST_WAIT_MS = 4000;
const MOST_WAIT_MS = 300_000;

/** A resume signals the runs that wait. They also look for themselves, less and less often, and never all at once. */
export function waitForResume(
  { operation, since, until }: Pause,
  inline = false,
): Pick<Deferred, 'waitMs' | 'why' | 'paused'> {
  const nowMs = Date.now();
  const everyMs = inline
    ? INLINE_WAIT_MS
    : Math.min(Math.max((nowMs - Date.parse(since)) / 2, LEAST_WAIT_MS), MOST_WAIT_MS);
  const leftMs = until === undefined ? Infinity : Date.parse(until) - nowMs;
  const waitMs = Math.min(everyMs / 2, leftMs) + (Math.random() * everyMs) / 2;
  return { waitMs: Math.ceil(waitMs), why: `${operation} to be resumed`, paused: true };
}
