// The forms that find dead letters, runs, outcomes, and a key.
import type { FailureReason } from '../../client/index.js';
import { type Params, urlOf } from './api.js';
import { type Child, h } from './dom.js';
import type { Visit } from './view.js';

/** As a record, so that the compiler names one that is missing. */
const REASONS: Record<FailureReason, true> = {
  exhausted: true,
  'non-retryable': true,
  cancelled: true,
  conflict: true,
  contradicted: true,
  deadline: true,
  expired: true,
  imported: true,
  'invalid-input': true,
  'invalid-result': true,
  'key-expired': true,
  'pending-timeout': true,
  'policy-failed': true,
  'recover-failed': true,
  'retry-after': true,
  'step-recovered': true,
  terminated: true,
  'unknown-operation': true,
};

/** By a filter's field: its name on the page, and the words for each of its values. */
const CHOICES: Record<string, [label: string, words: Record<string, string>]> = {
  reason: ['Reason', { '': 'Any reason', ...Object.fromEntries(Object.keys(REASONS).map((each) => [each, each])) }],
  inDoubt: ['Doubt', { '': 'In doubt or not', true: 'In doubt', false: 'Not in doubt' }],
  since: ['Last failed', { '': 'Any time', '1h': 'Last hour', '1d': 'Last day', '7d': 'Last week' }],
};

/** A value that only the URL has is offered too, or the next search would drop it unseen. */
function choice(name: string, label: string, words: Record<string, string>, chosen = ''): HTMLSelectElement {
  const options = Object.entries({ ...words, [chosen]: words[chosen] ?? chosen }).map(([value, text]) =>
    h('option', { value, selected: value === chosen }, text),
  );
  return h('select', { name, ariaLabel: label }, options);
}

type Field = HTMLInputElement | HTMLSelectElement;

function textField(name: string, label: string, params: Params): HTMLInputElement {
  return h('input', { name, placeholder: label, ariaLabel: label, size: 12, value: params[name] ?? '' });
}

/** The fields that every list has. */
function commonFields(params: Params): Field[] {
  return Object.entries({ operation: 'Operation', subject: 'Subject', tenant: 'Tenant' }).map(([name, label]) =>
    textField(name, label, params),
  );
}

function letterFields(params: Params): Field[] {
  const placeholder = 'Search inputs, keys and errors';
  return [
    h('input', { name: 'text', type: 'search', placeholder, ariaLabel: 'Search', value: params.text ?? '' }),
    ...commonFields(params),
    ...Object.entries(CHOICES).map(([name, [label, words]]) => choice(name, label, words, params[name])),
  ];
}

function filterForm({ params, go }: Visit, fields: Field[]): HTMLElement {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    const chosen = Object.fromEntries(fields.map(({ name, value }) => [name, value]));
    go(urlOf(location.pathname, { ...params, page: '', ...chosen }));
  };
  const form = h('form', { className: 'row', role: 'search', onsubmit }, fields, h('button', {}, 'Filter'));
  for (const select of form.querySelectorAll('select')) select.onchange = () => form.requestSubmit();
  return form;
}

export function filters(visit: Visit): HTMLElement {
  return visit.keep('filters', () => filterForm(visit, letterFields(visit.params)));
}

export function runFilters(visit: Visit): HTMLElement {
  return visit.keep('filters', () => filterForm(visit, commonFields(visit.params)));
}

export function outcomeFilters(visit: Visit): HTMLElement {
  const { params } = visit;
  const since = (): Field =>
    choice('since', 'Ended', { '1h': 'Last hour', '1d': 'Last day', '7d': 'Last week' }, params.since ?? '1d');
  return visit.keep('filters', () => filterForm(visit, [...commonFields(params), since()]));
}

export function filterInWords(filter: Params): Child {
  const fields = Object.entries(filter).map(([field, value]) => h('p', {}, `${field}: `, h('code', {}, value)));
  return fields.length > 0 ? fields : 'All open dead letters';
}

export function keyForm({ params, go, keep }: Visit): HTMLElement {
  return keep('key', () => {
    const placeholder = 'What happened to this key or subject?';
    const key = h('input', { required: true, placeholder, ariaLabel: 'Key', size: 32, value: params.key ?? '' });
    const onsubmit = (event: Event): void => {
      event.preventDefault();
      go(urlOf('./find', { key: key.value }));
    };
    return h('form', { className: 'row', onsubmit }, key, h('button', {}, 'Find'));
  });
}
