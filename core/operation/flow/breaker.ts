import { LRUCache } from 'lru-cache';
import { ConfigurationError, onlyFields, refuse, wholeNumber } from '../../policy/check-settings';
import { type Duration, toMs } from '../../policy/duration';

/**
 * Stops calling a service that is down. Each process has its own, unless it is `shared`.
 *
 * @example
 * breaker: { name: 'bank', minCalls: 20, openFor: '30s' }
 */
export interface BreakerOptions {
  /**
   * Operations that give the same name share one breaker.
   *
   * @default the operation's name
   */
  name?: string;
  /**
   * The share of calls, above 0 and up to 1, that must fail for it to open.
   *
   * @default 0.5
   */
  failureRate?: number;
  /**
   * It stays closed until the window holds this many calls.
   *
   * @default 10
   */
  minCalls?: number;
  /**
   * How far back calls count.
   *
   * @default 30 s
   */
  window?: Duration;
  /**
   * How long it stays open before one call probes.
   *
   * @default 10 s
   */
  openFor?: Duration;
  /**
   * One process's finding holds for every process of the task queue, and one of them probes. A `Retry-After` on a 429
   * or 503 holds them all too.
   *
   * @default false
   */
  shared?: boolean;
  /**
   * Each tenant has a breaker of its own, so one tenant's outage holds no other. Not beside `shared`. Such an operation
   * makes no inline attempts.
   *
   * @default false
   */
  perTenant?: boolean;
}

export interface BreakerSettings {
  name: string;
  failureRate: number;
  minCalls: number;
  windowMs: number;
  openForMs: number;
  shared?: true;
  perTenant?: true;
}

/** `'ignored'` says nothing of the service's health: an error that is not retryable or is the event's own, or a cancelled call. */
export type CallResult = 'succeeded' | 'failed' | 'ignored';

/** `'passenger'`: an item of a call of `runBatch` for which another item is counted. */
export type Admission = 'call' | 'probe' | 'passenger';

/** A breaker as a run sees it: the process's own, or one that it shares. */
export interface Gate extends Pick<Breaker, 'settings' | 'admit' | 'record' | 'waitMs'> {
  readonly state: Breaker['state'];
  readonly workedAtMs: number;
  readonly tenant?: string;
  /** Comes before `admit`. Gives a promise only where other processes must be heard first. */
  prepare?(nowMs: number, hasFailed: boolean, timeoutMs: number): Promise<void> | undefined;
  /** The service has asked everyone to wait. */
  slowDown?(retryAfterMs: number, nowMs: number): void;
}

const BUCKETS = 10;
/** Past this, the breaker that has been asked least lately is forgotten, and learns of an outage anew. */
const MOST_TENANTS = 10_000;
const WIDEST_SPREAD_MS = 300_000;

export function readBreaker(at: string, operation: string, given: BreakerOptions): BreakerSettings {
  onlyFields(at, given, ['name', 'failureRate', 'minCalls', 'window', 'openFor', 'shared', 'perTenant']);
  const { name = operation, failureRate = 0.5, minCalls = 10, window = '30s', openFor = '10s', shared = false } = given;
  if (typeof shared !== 'boolean') refuse(`${at}.shared`, shared, 'true or false');
  const { perTenant = false } = given;
  if (typeof perTenant !== 'boolean') refuse(`${at}.perTenant`, perTenant, 'true or false');
  if (perTenant && shared)
    refuse(
      `${at}.shared`,
      shared,
      "left out where perTenant is given: every process would have to read every tenant's state",
    );
  if (typeof name !== 'string' || name === '') refuse(`${at}.name`, name, 'text');
  if (!(failureRate > 0 && failureRate <= 1)) refuse(`${at}.failureRate`, failureRate, 'above 0 and at most 1');
  return {
    name,
    failureRate,
    minCalls: wholeNumber(`${at}.minCalls`, minCalls, 1, 1_000_000),
    windowMs: toMs(`${at}.window`, window, { leastMs: BUCKETS }),
    openForMs: toMs(`${at}.openFor`, openFor, { leastMs: 1 }),
    ...(shared && { shared }),
    ...(perTenant && { perTenant }),
  };
}

/** Unlike the breakers on npm, it never makes a caller wait for the probe, and it can leave a call uncounted. */
export class Breaker {
  state: 'closed' | 'open' | 'probing' = 'closed';
  private buckets: { index: number; calls: number; failures: number }[] = [];
  probeAtMs = 0;
  /** A run that has never been called has asked since the last probe. */
  private untriedIsWaiting = false;
  /** When a call last succeeded. */
  workedAtMs = 0;

  private ofTenants?: LRUCache<string, Breaker>;

  constructor(
    readonly settings: BreakerSettings,
    readonly tenant?: string,
  ) {}

  /** How many tenants' breakers are open or probing. */
  get tenantsOpen(): number {
    return [...(this.ofTenants?.values() ?? [])].filter(({ state }) => state !== 'closed').length;
  }

  /** The breaker that this tenant's calls go by. */
  of(tenant?: string): Breaker {
    if (!this.settings.perTenant || tenant === undefined) return this;
    this.ofTenants ??= new LRUCache({ max: MOST_TENANTS });
    const breaker = this.ofTenants.get(tenant) ?? new Breaker(this.settings, tenant);
    this.ofTenants.set(tenant, breaker);
    return breaker;
  }

  /** For a breaker that is not closed. A run that has failed may always fail, so it leaves the probe to others. */
  mustWait(nowMs: number, hasFailed: boolean): boolean {
    const givesWay = hasFailed && this.untriedIsWaiting && nowMs < this.probeAtMs + 2 * this.settings.openForMs;
    const mustWait = this.state === 'probing' || nowMs < this.probeAtMs || givesWay;
    this.untriedIsWaiting ||= mustWait && !hasFailed;
    return mustWait;
  }

  /** Whoever is admitted must call `record`. */
  admit(nowMs: number, hasFailed = false): Admission | 'wait' {
    if (this.state === 'closed') return 'call';
    if (this.mustWait(nowMs, hasFailed)) return 'wait';
    this.state = 'probing';
    this.untriedIsWaiting = false;
    return 'probe';
  }

  /** Opens it on another's word. */
  holdUntil(untilMs: number): void {
    if (this.state === 'closed') Object.assign(this, { state: 'open', buckets: [] });
    this.probeAtMs = Math.max(this.probeAtMs, untilMs);
  }

  /** Closes it on another's word. */
  close(): void {
    if (this.state === 'open') Object.assign(this, { state: 'closed', probeAtMs: 0 });
  }

  record(admitted: Admission, result: CallResult, nowMs: number): void {
    if (result === 'succeeded') this.workedAtMs = nowMs;
    if (admitted === 'probe') {
      this.state = result === 'succeeded' ? 'closed' : 'open';
      if (result === 'failed') this.probeAtMs = nowMs + this.settings.openForMs;
    } else if (this.state === 'closed' && admitted === 'call' && result !== 'ignored') {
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
