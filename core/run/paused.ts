// A run whose operation is paused: it waits, and spends no attempt.
import type { Pause } from '../format/stored/pauses';
import type { Deferred } from '../format/stored/run';
import type { Breaker, Gate } from '../operation/flow/breaker';

/** What this process knows of the pauses. */
export interface KnownPauses {
  /** `false` until they have been read once. No call is made before then. */
  readonly areKnown: boolean;
  /** Gives a promise only where what is known is too old to act on. An inline attempt does not wait long for it. */
  refresh(operation: string, nowMs: number, inline: boolean, tenant?: string): Promise<void> | undefined;
  /** The whole operation's pause, or else this tenant's. */
  of(operation: string, nowMs: number, tenant?: string): Pause | undefined;
  /** The breaker, kept in step with those of the other processes. */
  share(own: Breaker, operation: string): Gate;
}

const INLINE_WAIT_MS = 1000;
const LEAST_WAIT_MS = 4000;
const MOST_WAIT_MS = 300_000;

export const UNTIL_PAUSES_ARE_KNOWN = {
  waitMs: INLINE_WAIT_MS,
  why: 'a process that has read the pauses',
  paused: true,
} as const;

/** A resume signals the runs that wait. They also look for themselves, less and less often, and never all at once. */
export function waitForResume(
  { operation, tenant, since, until }: Pause,
  inline = false,
): Pick<Deferred, 'waitMs' | 'why' | 'paused' | 'isOfTenant'> {
  const nowMs = Date.now();
  const everyMs = inline
    ? INLINE_WAIT_MS
    : Math.min(Math.max((nowMs - Date.parse(since)) / 2, LEAST_WAIT_MS), MOST_WAIT_MS);
  const leftMs = until === undefined ? Infinity : Date.parse(until) - nowMs;
  const waitMs = Math.min(everyMs / 2, leftMs) + (Math.random() * everyMs) / 2;
  const wait = { waitMs: Math.ceil(waitMs), why: `${operation} to be resumed`, paused: true } as const;
  return tenant === undefined ? wait : { ...wait, why: `${wait.why} for ${tenant}`, isOfTenant: true };
}
