// Pieces that several views share.
import type { Author, Difference, ErrorRecord, Preview } from '../../client/index.js';
import type { Said } from '../slow-changes.js';
import { urlOf } from './api.js';
import { type Child, h } from './dom.js';

export type Tone = Said['tone'];

/** Only what has ended well is green. */
const TONES: Record<Tone, string[]> = {
  good: ['succeeded', 'resolved', 'done'],
  bad: ['parked', 'failed', 'stopped', 'nothing done', 'conflict', 'contradicted'],
  warn: [
    'running',
    'redriving',
    'pending',
    'paused',
    'held',
    'in doubt',
    'undone',
    'recovered',
    'partly done',
    'proposed',
  ],
};

export function counted(count: number, thing: string): string {
  return `${count.toLocaleString('en')} ${thing}${count === 1 ? '' : 's'}`;
}

export function toneOf(state: string): string {
  return Object.entries(TONES).find(([, states]) => states.includes(state))?.[0] ?? '';
}

export function badge(state: string): HTMLElement {
  return h('span', `badge ${toneOf(state)}`, state);
}

/** An error's status and codes, to follow its name. */
export function codes({ status, code, subcode }: Pick<ErrorRecord, 'status' | 'code' | 'subcode'>): Child {
  const text = [status, code, subcode].filter((part) => part !== undefined).join(' · ');
  return text !== '' && [' ', h('code', 'muted', text)];
}

export function causes({ type, message, cause, ...rest }: ErrorRecord, lead = ''): Child {
  return [
    h('p', {}, lead && h('span', 'muted', lead), h('strong', {}, type), codes(rest), `: ${message}`),
    cause && causes(cause, 'caused by '),
  ];
}

export function json(value: unknown): Child {
  return value !== undefined && h('code', {}, JSON.stringify(value).slice(0, 2000));
}

export function notice(tone: Tone, ...words: Child[]): HTMLElement {
  return h('p', { className: `notice ${tone}`, role: tone === 'bad' ? 'alert' : 'status' }, words);
}

export function card(title: string, ...children: Child[]): HTMLElement {
  return h('section', 'card', h('h2', {}, title), children);
}

/** The labels that have a value. */
export function factList(rows: Record<string, Child>): HTMLElement {
  const pairs = Object.entries(rows).map(([name, value]) => value && [h('dt', {}, name), h('dd', {}, value)]);
  return h('section', 'card', h('dl', {}, pairs));
}

export function uiLink(url?: string, text = 'Open in the Temporal UI'): Child {
  return url && h('a', { href: url, target: '_blank', rel: 'noreferrer' }, text);
}

export function keyLink(operation: string, key: string): HTMLElement {
  return h('a', { href: urlOf('./find', { key, operation }) }, key);
}

export function authorWords({ by, approvedBy }: Author): string {
  return [by && `by ${by}`, approvedBy && `and approved by ${approvedBy}`].filter(Boolean).join(' ');
}

export function authorCell({ by, approvedBy, note }: Author): Child {
  return [by, approvedBy && `, approved by ${approvedBy}`, note && h('p', 'muted wrap', note)];
}

/** A subject leads to all its keys, and a tenant to its open runs. */
export function labelFacts({ subject, tenant }: { subject?: string; tenant?: string }): Record<string, Child> {
  return {
    Subject: subject && h('a', { href: urlOf('./find', { key: subject }) }, subject),
    Tenant: tenant && h('a', { href: urlOf('./runs', { tenant }) }, tenant),
  };
}

export function letterLink(id: string, text = id): HTMLElement {
  return h('a', { href: urlOf('./letter', { id }) }, text);
}

export function runLink(id: string, text = id): HTMLElement {
  return h('a', { href: urlOf('./run', { id }) }, text);
}

/** `key` says what the row is about, wherever it stands. */
export interface Row {
  key: string;
  cells: Child[];
}

function rowOf({ key, cells }: Row, headings: string[]): HTMLElement {
  const row = h('tr');
  row.dataset.key = key;
  for (const [column, content] of cells.entries()) {
    const cell = h('td', {}, h('div', {}, content));
    // On a phone a row is a stack of cells, each under its column's name.
    cell.dataset.label = headings[column] ?? '';
    row.append(cell);
  }
  return row;
}

export function table(headings: string[], rows: Row[]): HTMLElement {
  const names = headings.map((heading) => h('th', { scope: 'col' }, heading));
  const body = rows.map((row) => rowOf(row, headings));
  return h('div', 'card', h('table', {}, h('thead', {}, h('tr', {}, names)), h('tbody', {}, body)));
}

/** `words` are those of the links to the page before and to the page after. */
export function pager(
  { page, pageSize, total }: { page: number; pageSize: number; total: number },
  hrefOf: (page: string) => string,
  words: [string, string],
): Child {
  const pages = Math.ceil(total / pageSize);
  const turn = (label: string, to: number): Child =>
    to >= 1 && to <= pages && h('a', { href: hrefOf(String(to)) }, label);
  return (
    pages > 1 &&
    h('nav', 'row', turn(words[0], page - 1), h('span', 'muted', `Page ${page} of ${pages}`), turn(words[1], page + 1))
  );
}

/** All of it: what is left out of view could be the one change that matters. */
export function differences(difference: Difference[] = []): Child {
  const side = (tag: 'del' | 'ins', value: unknown): Child =>
    value !== undefined && h(tag, {}, h('code', {}, `${tag === 'del' ? '−' : '+'} ${JSON.stringify(value)}`));
  return difference.map(({ path, before, after }) =>
    h('div', {}, h('code', 'muted wrap', path || 'the whole input'), side('del', before), side('ins', after)),
  );
}

export function verdict(preview: Preview): Child {
  const { difference, differenceCut, refusal, asksReconcile, alreadyApplied, keepsIdempotencyKey, mayHappenTwice } =
    preview;
  const fits = [
    alreadyApplied && 'This patch is already applied, and is not applied again unless forced.',
    difference.length > 0 ? 'The change fits the schema.' : 'Unchanged, and it fits the schema.',
    differenceCut && 'It is too large to show in full.',
    asksReconcile && 'Reconcile is asked first.',
    asksReconcile && difference.length > 0 && 'If that finds an earlier call, the change is not applied.',
    keepsIdempotencyKey && 'It keeps its idempotency key, since an earlier attempt may have acted.',
    mayHappenTwice && 'It is forced past a call that may have acted, so it may happen twice.',
  ]
    .filter(Boolean)
    .join(' ');
  return [
    differences(difference),
    refusal ? notice('bad', refusal.message) : notice(mayHappenTwice ? 'warn' : 'good', fits),
  ];
}
