// The shared breakers of a task queue, as a log of changes. Every process reads the same log, and so agrees on who probes.
import type { BreakerHold, ProbeClaim, BreakerChange } from '../../core/format/stored/breakers';
import { FORMAT } from '../../core/format/stored/run';
import { isPlainObject } from '../../core/format/values/stored-value';
import type { TemporalConnection } from '../connection/connection';
import { type ChangeLog, readChanges } from './change-log';

export interface SharedState {
  /** Absent while it is closed. */
  hold?: BreakerHold;
  claim?: ProbeClaim;
  closedAtMs?: number;
}

export function isProbeFree({ hold, claim }: SharedState, atMs: number): boolean {
  return hold !== undefined && atMs >= Math.max(hold.untilMs, claim?.untilMs ?? 0);
}

function after(state: SharedState, change: BreakerChange): SharedState {
  const { hold, claim } = state;
  if ('claim' in change) return isProbeFree(state, change.claim.atMs) ? { hold, claim: change.claim } : state;
  if ('alsoHolds' in change)
    return hold
      ? { hold: { ...hold, operations: [...new Set([...hold.operations, ...change.alsoHolds])] }, claim }
      : state;
  // A provider that has asked for a wait meanwhile is still owed it.
  if ('closedAtMs' in change)
    return hold && hold.untilMs > change.closedAtMs ? { hold } : { closedAtMs: change.closedAtMs };
  const longer = hold && hold.untilMs > change.hold.untilMs ? hold : change.hold;
  const operations = [...new Set([...(hold?.operations ?? []), ...change.hold.operations])];
  return {
    hold: { ...longer, operations, sinceMs: (hold ?? change.hold).sinceMs },
    claim: claim?.id === change.afterProbe ? undefined : claim,
  };
}

export function holdsIn(changes: BreakerChange[]): Map<string, SharedState> {
  const states = new Map<string, SharedState>();
  for (const change of changes) states.set(change.breaker, after(states.get(change.breaker) ?? {}, change));
  return states;
}

function isChange(value: unknown): value is BreakerChange {
  if (!isPlainObject(value) || value.dogged !== FORMAT || typeof value.breaker !== 'string') return false;
  const { hold, claim, closedAtMs } = value;
  if ('claim' in value) return isPlainObject(claim) && Number.isFinite(claim.untilMs);
  if ('alsoHolds' in value) return Array.isArray(value.alsoHolds);
  if ('closedAtMs' in value) return Number.isFinite(closedAtMs);
  return isPlainObject(hold) && Array.isArray(hold.operations) && [hold.sinceMs, hold.untilMs].every(Number.isFinite);
}

export const BREAKERS: ChangeLog<BreakerChange> = {
  name: 'breakers',
  isChange,
  summaryOf: (changes) =>
    [...holdsIn(changes)].flatMap(([breaker, { hold, claim }]): BreakerChange[] => {
      const about = { dogged: FORMAT, breaker } as const;
      return [...(hold ? [{ ...about, hold }] : []), ...(claim ? [{ ...about, claim }] : [])];
    }),
};

export async function breakersHolding(connection: TemporalConnection): Promise<BreakerHold[]> {
  const { changes } = await readChanges(connection, BREAKERS);
  return [...holdsIn(changes).values()].flatMap(({ hold }) => hold ?? []);
}
