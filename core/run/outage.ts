// A run and its breaker: whose fault a failure is, and how long the run waits while the service is down.
import type { Deferred } from '../format/stored/run';
import type { Admission, CallResult, Gate } from '../operation/flow/breaker';
import { isBug } from '../policy/call-errors';
import { readError } from '../policy/hints';
import { type Run, temporalNowMs } from './run';

/** The run waits for the next probe, or for `leastMs`, but not past its `maxElapsed`. */
export function waitForBreaker(run: Run, breaker: Gate, leastMs = 0): Deferred {
  const { progress, policy } = run;
  const nowMs = temporalNowMs(run);
  progress.runningSinceMs = undefined;
  progress.heldSinceMs ??= nowMs;
  const leftMs = (progress.startedAtMs ?? nowMs) + (policy.schedule.maxElapsedMs ?? Infinity) - nowMs;
  // Every return of a held run takes work from the other tenants, so a tenant's run is woken. But not out of a Retry-After.
  const unwokenMs = breaker.tenant !== undefined && leastMs === 0 ? run.tenantSlot?.queueUp() : undefined;
  const wantedMs = unwokenMs ?? Math.max(breaker.waitMs(Date.now(), nowMs - progress.heldSinceMs), leastMs);
  const waitMs = Math.max(1, Math.min(wantedMs, leftMs + 1));
  const whose = breaker.tenant === undefined ? '' : ` of ${breaker.tenant}`;
  return {
    status: 'held',
    waitMs,
    why: `the breaker "${breaker.settings.name}"${whose} to close`,
    progress,
    paused: unwokenMs === undefined ? undefined : true,
  };
}

export function tellBreaker({ breaker, logger }: Run, admitted: Admission, result: CallResult): void {
  if (!breaker) return;
  const wasClosed = breaker.state === 'closed';
  breaker.record(admitted, result, Date.now());
  const fields = { breaker: breaker.settings.name, ...(breaker.tenant !== undefined && { tenant: breaker.tenant }) };
  const isClosed = breaker.state === 'closed';
  if (wasClosed && !isClosed) logger.warn(fields, 'breaker opened');
  if (!wasClosed && isClosed) logger.info(fields, 'breaker closed');
}

/** A 429 or a 503 is about the service and not the request, so its wait is everyone's. */
export function passOnRetryAfter({ breaker }: Run, error: Error, retryAfterMs?: number): void {
  if (retryAfterMs && breaker?.slowDown && [429, 503].includes(readError(error)?.status ?? 0))
    breaker.slowDown(retryAfterMs, Date.now());
}

/** The service has worked for others since this run first failed or was held back. */
export function noteOthersSucceeding(run: Run): void {
  const { breaker, progress } = run;
  const metTrouble = progress.attempts.length > 0 || progress.heldSinceMs !== undefined;
  if (metTrouble && breaker && temporalNowMs(run, breaker.workedAtMs) > (progress.startedAtMs ?? Infinity))
    progress.othersSucceed = true;
}

/**
 * Whether the event is at fault, and not the service. Such a failure spends an attempt and leaves the breaker alone,
 * or events that always fail would hold it open for ever.
 */
export function isEventsFault(run: Run, error: Error): boolean {
  const reading = readError(error);
  // A 500 is as often a server choking on one request.
  if (reading?.transient && reading.status !== 500) return false;
  if (isBug(error)) return true;
  noteOthersSucceeding(run);
  return run.progress.othersSucceed === true;
}
