// The keys that have ended, each with its latest outcome.
import type { OutcomeListing } from '../run-views.js';
import { ApiError, get } from './api.js';
import { h } from './dom.js';
import { outcomeFilters } from './filters.js';
import { authorCell, badge, codes, keyLink, notice, type Row, table } from './parts.js';
import { when } from './times.js';
import { view } from './view.js';

const WAIT_MS = 30_000;

function rowOf(outcome: OutcomeListing['outcomes'][number]): Row {
  const { operation, key, status, at, error, tenant } = outcome;
  const cells = [
    [keyLink(operation, key), h('p', 'muted', operation, tenant && ` · ${tenant}`)],
    badge(status),
    error && h('p', 'wrap', `${error.type}: ${error.message.slice(0, 300)}`, codes(error)),
    authorCell(outcome),
    when(at),
  ];
  return { key: `${operation}/${key}`, cells };
}

/** A refusal is shown under the filters, since another filter is the way out of it. */
function asRefusal(error: unknown): OutcomeListing & { refusal?: string } {
  if (error instanceof ApiError && error.status === 400) return { outcomes: [], isCut: false, refusal: error.message };
  throw error;
}

export const outcomesView = view({
  load: ({ params }): Promise<ReturnType<typeof asRefusal>> => get<OutcomeListing>('outcomes', params).catch(asRefusal),
  waitMs: () => WAIT_MS,
  draw: ({ outcomes, isCut, refusal }, visit) => [
    h('a', { href: './' }, '← Overview'),
    h('div', 'row spread', h('h1', {}, 'Outcomes'), outcomeFilters(visit)),
    outcomes.length > 0
      ? table(['Key', 'Outcome', 'Error', 'By', 'Ended'], outcomes.map(rowOf))
      : notice(refusal ? 'bad' : 'good', refusal ?? 'No run has ended in that time.'),
    isCut && h('p', 'muted', `These are the latest ${outcomes.length}. "dogged outcomes" gives them all.`),
  ],
});
