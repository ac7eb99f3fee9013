// The first screen: what is failing, and since when.
import type { DeadLetterGroup } from '../../client/index.js';
import type { OperationRow } from '../run-views.js';
import type { Overview, Timeline } from '../views';
import { get, type Params, urlOf } from './api.js';
import { type Child, h } from './dom.js';
import { filters } from './filters.js';
import { operationsSection, pauseOffersFor } from './operations.js';
import { card, codes, counted, notice, type Row, table } from './parts.js';
import { exactTime, when } from './times.js';
import { view, type Visit } from './view.js';

const WAIT_MS = 5000;

const sum = (counts: number[]): number => counts.reduce((total, count) => total + count, 0);

function chart({ fromMs, stepMs, counts }: Timeline): HTMLElement {
  const most = Math.max(1, ...counts.map(sum));
  const at = (step: number): string => exactTime(fromMs + step * stepMs);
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

/** `series` is its colour in the chart. */
function rowOf(cause: DeadLetterGroup, series: number, params: Params): Row {
  const { group, operation, errorType, message, count, inDoubt, firstSeen, lastSeen } = cause;
  const link = (filter: Params, ...words: Child[]): Child =>
    h('a', { href: urlOf('./letters', { ...params, group, ...filter }) }, words);
  const cells = [
    [
      link({}, h('span', `swatch series-${series}`), h('strong', {}, errorType)),
      codes(cause),
      h('p', 'muted', message),
    ],
    operation,
    [
      h('span', 'count', count.toLocaleString('en')),
      inDoubt > 0 && h('p', {}, link({ inDoubt: 'true' }, `${inDoubt.toLocaleString('en')} in doubt`)),
    ],
    when(firstSeen),
    when(lastSeen),
  ];
  return { key: group, cells };
}

function causesOf({ total, groupCount, groups, timeline }: Overview, { params }: Visit): Child {
  if (total === 0)
    return notice('good', Object.keys(params).length > 0 ? 'Nothing matches this filter.' : 'Nothing is parked.');
  const others = (timeline.counts[0]?.length ?? 1) - 1;
  const rows = groups.map((cause, index) => rowOf(cause, Math.min(index, others), params));
  const cut = groupCount > groups.length ? `; the largest ${groups.length} are shown` : '';
  return [
    chart(timeline),
    table(['Cause', 'Operation', 'Count', 'First seen', 'Last seen'], rows),
    h(
      'p',
      'muted',
      `${counted(groupCount, 'cause')}${cut}. `,
      h('a', { href: urlOf('./letters', params) }, 'List them all'),
    ),
  ];
}

export const groupsView = view({
  async load(visit) {
    const [overview, operations] = await Promise.all([
      get<Overview>('groups', visit.params),
      get<OperationRow[]>('operations'),
    ]);
    return { overview, operations, may: await pauseOffersFor(visit, operations) };
  },
  waitMs: () => WAIT_MS,
  draw: ({ overview, operations, may }, visit) => [
    operationsSection(visit, operations, may),
    h('div', 'row spread', h('h1', {}, counted(overview.total, 'open dead letter')), filters(visit)),
    causesOf(overview, visit),
  ],
});
