// The first screen: what is failing, and since when.
import type { Overview, Timeline } from '../views';
import { get, later, urlOf, type Visit } from './api.js';
import { type Child, h } from './dom.js';
import { operationsSection } from './operations.js';
import { ago, card, codes, counted, filters, notice, table } from './parts.js';

const REFRESH_MS = 5000;

const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);

function chart({ fromMs, stepMs, counts }: Timeline): HTMLElement {
  const most = Math.max(1, ...counts.map(sum));
  const at = (step: number): string =>
    new Date(fromMs + step * stepMs).toLocaleString(undefined, {
      dateStyle: 'medium',
      timeStyle: stepMs < 60_000 ? 'medium' : 'short',
    });
  const columns = counts.map((step, index) => {
    const parts = step.map((count, series) => {
      const part = h('div', `series-${series}`);
      part.style.height = count > 0 ? `max(2px, ${(100 * count) / most}%)` : '0';
      return part;
    });
    return h('div', { title: `${at(index)}: ${sum(step)}` }, parts);
  });
  const peak = `the tallest bar is ${most.toLocaleString('en')}`;
  return card(
    'Failures over time',
    h(
      'div',
      {
        className: 'chart',
        role: 'img',
        ariaLabel: `Open dead letters by when they last failed, since ${at(0)}; ${peak}`,
      },
      columns,
    ),
    h('div', 'row spread muted', h('span', {}, at(0)), h('span', {}, peak), h('span', {}, 'now')),
  );
}

export async function groupsView(visit: Visit): Promise<Child> {
  const { params } = visit;
  const [{ total, groupCount, groups, timeline }, operations] = await Promise.all([
    get<Overview>('groups', params),
    operationsSection(visit),
  ]);
  later(visit, REFRESH_MS, visit.update);
  const others = (timeline.counts[0]?.length ?? 1) - 1;
  const rows = groups.map(
    ({ group, operation, errorType, message, count, inDoubt, firstSeen, lastSeen, ...rest }, index) => [
      [
        h(
          'a',
          { href: urlOf('./letters', { ...params, group }) },
          h('span', `swatch series-${Math.min(index, others)}`),
          h('strong', {}, errorType),
        ),
        codes(rest),
        h('p', 'muted', message),
      ],
      operation,
      [
        h('span', 'count', count.toLocaleString('en')),
        inDoubt > 0 &&
          h(
            'p',
            {},
            h(
              'a',
              { href: urlOf('./letters', { ...params, group, inDoubt: 'true' }) },
              `${inDoubt.toLocaleString('en')} in doubt`,
            ),
          ),
      ],
      ago(firstSeen),
      ago(lastSeen),
    ],
  );
  const all = h('a', { href: urlOf('./letters', params) }, 'List them all');
  return [
    operations,
    h('div', 'row spread', h('h1', {}, counted(total, 'open dead letter')), filters(visit)),
    total === 0
      ? notice('good', Object.keys(params).length > 0 ? 'Nothing matches this filter.' : 'Nothing is parked.')
      : [
          chart(timeline),
          table(['Cause', 'Operation', 'Count', 'First seen', 'Last seen'], rows),
          h(
            'p',
            'muted',
            `${counted(groupCount, 'cause')}${groupCount > groups.length ? `; the largest ${groups.length} are shown` : ''}. `,
            all,
          ),
        ],
  ];
}
