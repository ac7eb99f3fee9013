// What is holding operations back: a person's pause, or a shared breaker.
import type { BreakerHold, Pause } from '../../client/index.js';
import type { Holds } from '../run-views.js';
import { get } from './api.js';
import { type Child, h } from './dom.js';
import { badge, notice } from './parts.js';
import { when } from './times.js';

export function pauseWords({ tenant, by, since, until, note }: Pause): Child {
  return [
    badge('paused'),
    tenant !== undefined && [' for ', h('strong', {}, tenant)],
    by && ` by ${by}`,
    ' ',
    when(since),
    until && [', ends ', when(until)],
    note && h('span', 'muted', ` · ${note}`),
  ];
}

export function breakerWords({ breaker, why, sinceMs }: BreakerHold): Child {
  const cause = why === 'outage' ? 'an outage' : "the provider's Retry-After";
  return [badge('held'), ` by the breaker "${breaker}", for ${cause}, since `, when(new Date(sinceMs).toISOString())];
}

/** Loads the holds beside a view's own data. */
export async function withHolds<Data extends object>(data: Promise<Data>): Promise<Data & { holds: Holds }> {
  const [own, holds] = await Promise.all([data, get<Holds>('holds')]);
  return { ...own, holds };
}

/** For these operations, or for all. */
export function holdNotices({ pauses, breakers }: Holds, operations?: string[]): Child {
  const line = (held: string[], words: Child): Child => {
    const names = held.filter((name) => operations?.includes(name) ?? true);
    return names.length > 0 && notice('warn', `${names.join(', ')} ${names.length === 1 ? 'is' : 'are'} `, words);
  };
  return [
    pauses.map((pause) => line([pause.operation], pauseWords(pause))),
    breakers.map((hold) => line(hold.operations, breakerWords(hold))),
  ];
}
