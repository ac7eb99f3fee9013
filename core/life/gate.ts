// What may be done with a key, given its record of calls. Attempts, fresh keys, patches, fallbacks and discards all ask here.
import type { Standing } from '../format/stored/calls';

/** `discard-unseen` is a discard that no person has asked of this very key, such as a bulk one. */
export type Wish = 'call' | 'new-key' | 'recover' | 'discard' | 'discard-unseen';

/** What an operation says of its provider. */
export interface Terms {
  hasReconcile: boolean;
  /** How long a call may take to show in `reconcile`. */
  lagMs: number;
  keyLifetimeMs: number;
}

export type Verdict =
  | { is: 'yes' }
  /** Ask `reconcile`. If that finds nothing, ask the gate again, and say when it was asked. */
  | { is: 'ask' }
  /** It was too soon for `reconcile` to know. Begin again after this wait. */
  | { is: 'wait'; waitMs: number }
  /** Go on, but under the idempotency key that has been used. */
  | { is: 'old-key' }
  | { is: 'refuse'; calls: 'in-doubt' | 'pending' | 'done' };

const YES: Verdict = { is: 'yes' };
const ASK: Verdict = { is: 'ask' };

/** `askedAtMs` is when `reconcile` was asked on this occasion, where it has been and has found nothing. */
export function gate(calls: Standing, wish: Wish, terms: Terms, nowMs: number, askedAtMs?: number): Verdict {
  if (calls.are === 'done') return wish === 'discard' ? YES : { is: 'refuse', calls: 'done' };
  if (!('sinceMs' in calls)) return YES;

  const { hasReconcile, lagMs, keyLifetimeMs } = terms;
  const mayBeForgotten = nowMs - calls.sinceMs >= keyLifetimeMs;
  const onceProven = (): Verdict => {
    if (askedAtMs === undefined) return ASK;
    const showsByMs = calls.lastMs + lagMs;
    return askedAtMs >= showsByMs ? YES : { is: 'wait', waitMs: Math.max(1, showsByMs - nowMs) };
  };
  // Where `reconcile` is the quicker of the two, each call either shows there or is still remembered.
  const onceSafeToRepeat = (): Verdict => {
    if (mayBeForgotten && lagMs > keyLifetimeMs) return onceProven();
    return askedAtMs === undefined ? ASK : YES;
  };

  if (calls.are === 'unclear') {
    if (wish === 'new-key') return hasReconcile ? onceProven() : { is: 'old-key' };
    return wish === 'call' && mayBeForgotten && hasReconcile ? onceSafeToRepeat() : YES;
  }

  const refusal: Verdict = { is: 'refuse', calls: calls.are };
  if (hasReconcile && askedAtMs === undefined) return ASK;
  // Of a pending call, `reconcile` can say that it has happened, but never that it will not.
  const canBeProven = hasReconcile && calls.are === 'in-doubt';
  switch (wish) {
    case 'call':
      if (canBeProven) return onceSafeToRepeat();
      return mayBeForgotten ? refusal : YES;
    case 'new-key':
    case 'discard-unseen':
      return canBeProven ? onceProven() : refusal;
    case 'recover':
      if (calls.are === 'pending') return refusal;
      return canBeProven ? onceProven() : YES;
    case 'discard':
      return hasReconcile ? onceProven() : YES;
  }
}
