// What is holding operations back: a person's pause, or a shared breaker.
import type { BreakerHold, Pause } from '../../client/index.js';
import type { Holds } from '../run-views.js';
import { get } from './api.js';
import { type Child, h } from './dom.js';
import { ago, badge } from './parts.js';

export function pauseWords({ by, since, until, note }: Pause): Child {
  return [
    badge('paused'),
    by && ` by ${by}`,
    ' ',
    ago(since),
    until && [', ends ', ago(until)],
    note && h('span', 'muted', ` · ${note}`),
  ];
}

export function breakerWords({ breaker, why, sinceMs }: BreakerHold): Child {
  const cause = why === 'outage' ? 'an outage' : "the provider's Retry-After";
  return [badge('held'), ` by the breaker "${breaker}", for ${cause}, since `, ago(new Date(sinceMs).toISOString())];
}

/** For one operation, or for all. */
export async function holdNotices(operation?: string): Promise<Child> {
  const { pauses, breakers } = await get<Holds>('holds');
  const line = (names: string[], words: Child): Child =>
    (!operation || names.includes(operation)) &&
    h('p', { className: 'notice warn', role: 'status' }, `${names.join(', ')} is `, words);
  return [
    pauses.map((pause) => line([pause.operation], pauseWords(pause))),
    breakers.map((hold) => line(hold.operations, breakerWords(hold))),
  ];
}
