import { type Duration, toMs } from '../policy/duration';
import { ConfigurationError, onlyFields, refuse, wholeNumber } from '../policy/check-settings';

/** Stops calling a service that is down. Each process has its own. */
export interface BreakerOptions {
  /** Operations that give the same name share one breaker. Default: the operation's name. */
  name?: string;
  /** The share of calls, above 0 and up to 1, that must fail for it to open. Default 0.5. */
  failureRate?: number;
  /** It stays closed until the window holds this many calls. Default 10. */
  minCalls?: number;
  /** How far back calls count. Default 30 s. */
  window?: Duration;
  /** How long it stays open before one call probes. Default 10 s. */
  openFor?: Duration;
}

export interface BreakerSettings {
  name: string;
  failureRate: number;
  minCalls: number;
  windowMs: number;
  openForMs: number;
}

/** `'ignored'` says nothing of the service's health: an error that is not retryable or is the event's own, or a cancelled call. */
export type CallResult = 'succeeded' | 'failed' | 'ignored';

export type Admission = 'call' | 'probe';

const BUCKETS = 10;
const WIDEST_SPREAD_MS = 300_000;

export function readBreaker(at: string, operation: string, given: BreakerOptions): BreakerSettings {
  onlyFields(at, given, ['name', 'failureRate', 'minCalls', 'window', 'openFor']);
  const { name = operation, failureRate = 0.5, minCalls = 10, window = '30s', openFor = '10s' } = given;
  if (typeof name !== 'string' || name === '') refuse(`${at}.name`, name, 'text');
  if (!(failureRate > 0 && failureRate <= 1)) refuse(`${at}.failureRate`, failureRate, 'above 0 and at most 1');
  return {
    name,
    failureRate,
    minCalls: wholeNumber(`${at}.minCalls`, minCalls, 1, 1_000_000),
    windowMs: toMs(`${at}.window`, window, { leastMs: BUCKETS }),
    openForMs: toMs(`${at}.openFor`, openFor, { leastMs: 1 }),
  };
}

/** Unlike the breakers on npm, it never makes a caller wait for the probe, and it can leave a call uncounted. */
export class Breaker {
  state: 'closed' | 'open' | 'probing' = 'closed';
  private buckets: { index: number; calls: number; failures: number }[] = [];
  private probeAtMs = 0;
  /** A run that has never been called has asked since the last probe. */
  private untriedIsWaiting = false;
  /** When a call last succeeded. */
  workedAtMs = 0;

  constructor(readonly settings: BreakerSettings) {}

  /** Whoever is admitted must call `record`. A run that has failed may always fail, so it leaves the probe to others. */
  admit(nowMs: number, hasFailed = false): Admission | 'wait' {
    if (this.state === 'closed') return 'call';
    const givesWay = hasFailed && this.untriedIsWaiting && nowMs < this.probeAtMs + 2 * this.settings.openForMs;
    if (this.state === 'probing' || nowMs < this.probeAtMs || givesWay) {
      this.untriedIsWaiting ||= !hasFailed;
      return 'wait';
    }
    this.state = 'probing';
    this.untriedIsWaiting = false;
    return 'probe';
  }

  record(admitted: Admission, result: CallResult, nowMs: number): void {
    if (result === 'succeeded') this.workedAtMs = nowMs;
    if (admitted === 'probe') {
      this.state = result === 'succeeded' ? 'closed' : 'open';
      if (result === 'failed') this.probeAtMs = nowMs + this.settings.openForMs;
    } else if (this.state === 'closed' && result !== 'ignored') {
      this.count(result === 'failed', nowMs);
    }
  }

  /** A wait past the next probe. It is random so that runs come back spread out, and widens as an outage lasts. */
  waitMs(nowMs: number, heldForMs: number): number {
    const spreadMs = Math.max(this.settings.openForMs, Math.min(heldForMs / 4, WIDEST_SPREAD_MS));
    return Math.ceil(Math.max(0, this.probeAtMs - nowMs) + Math.random() * spreadMs) || 1;
  }

  private count(failed: boolean, nowMs: number): void {
    const { windowMs, minCalls, failureRate, openForMs } = this.settings;
    const index = Math.floor(nowMs / (windowMs / BUCKETS));
    let bucket = this.buckets.at(-1);
    if (bucket?.index !== index) {
      bucket = { index, calls: 0, failures: 0 };
      this.buckets = [...this.buckets.filter((old) => old.index > index - BUCKETS), bucket];
    }
    bucket.calls++;
    if (!failed) return;
    bucket.failures++;
    const calls = this.buckets.reduce((sum, each) => sum + each.calls, 0);
    const failures = this.buckets.reduce((sum, each) => sum + each.failures, 0);
    if (calls < minCalls || failures / calls < failureRate) return;
    this.state = 'open';
    this.probeAtMs = nowMs + openForMs;
    this.buckets = [];
  }
}

export const breakers = new Map<string, Breaker>();
/** Every run asks for its breaker, so each operation's settings are compared only once. */
const checked = new WeakSet<BreakerSettings>();

export function breakerFor(settings: BreakerSettings): Breaker {
  const breaker = breakers.get(settings.name) ?? new Breaker(settings);
  if (!checked.has(settings) && JSON.stringify(breaker.settings) !== JSON.stringify(settings)) {
    throw new ConfigurationError(
      `the breaker "${settings.name}" is defined twice with different settings; share one object`,
    );
  }
  checked.add(settings);
  breakers.set(settings.name, breaker);
  return breaker;
}
