// Pieces that several views share.
import type { Difference, ErrorRecord, Preview } from '../../client/index.js';
import { urlOf, type Visit } from './api.js';
import { type Child, fill, h } from './dom.js';

const UNITS: [Intl.RelativeTimeFormatUnit, number][] = [
  ['day', 86_400_000],
  ['hour', 3_600_000],
  ['minute', 60_000],
  ['second', 1000],
];
const PERIODS = { 'Any time': '', 'Last hour': '1h', 'Last day': '1d', 'Last week': '7d' };
const CHECK_AFTER_MS = 350;

export function ago(iso: string): HTMLElement {
  const ms = Date.now() - Date.parse(iso);
  const [unit, unitMs] = UNITS.find(([, size]) => Math.abs(ms) >= size) ?? ['second', 1000];
  return h(
    'time',
    { dateTime: iso, title: iso },
    new Intl.RelativeTimeFormat('en').format(-Math.trunc(ms / unitMs), unit),
  );
}

export function counted(count: number, thing: string): string {
  return `${count.toLocaleString('en')} ${thing}${count === 1 ? '' : 's'}`;
}

export function badge(state: string): HTMLElement {
  return h('span', `badge ${state}`, state);
}

/** An error's status and codes, to follow its name. */
export function codes({ status, code, subcode }: Pick<ErrorRecord, 'status' | 'code' | 'subcode'>): Child {
  const text = [status, code, subcode].filter((part) => part !== undefined).join(' · ');
  return text !== '' && [' ', h('code', 'muted', text)];
}

export function notice(tone: 'good' | 'bad' | 'warn', text: string): HTMLElement {
  return h('p', { className: `notice ${tone}`, role: tone === 'bad' ? 'alert' : 'status' }, text);
}

export function card(title: string, ...children: Child[]): HTMLElement {
  return h('section', 'card', h('h2', {}, title), children);
}

/** The labels that have a value. */
export function factList(rows: Record<string, Child>): HTMLElement {
  const pairs = Object.entries(rows).map(([name, value]) => value && [h('dt', {}, name), h('dd', {}, value)]);
  return h('section', 'card', h('dl', {}, pairs));
}

/** On a phone a row is a stack of cells, each under its column's name. */
function labelled(cell: HTMLElement, heading = ''): HTMLElement {
  cell.dataset.label = heading;
  return cell;
}

export function uiLink(url?: string, text = 'Open in the Temporal UI'): Child {
  return url && h('a', { href: url, target: '_blank', rel: 'noreferrer' }, text);
}

export function keyLink(operation: string, key: string, text: string): HTMLElement {
  return h('a', { href: urlOf('./find', { key, operation }) }, text);
}

export function table(headings: string[], rows: Child[][]): HTMLElement {
  const head = h(
    'thead',
    {},
    h(
      'tr',
      {},
      headings.map((heading) => h('th', { scope: 'col' }, heading)),
    ),
  );
  return h(
    'div',
    'card',
    h(
      'table',
      {},
      head,
      h(
        'tbody',
        {},
        rows.map((row) =>
          h(
            'tr',
            {},
            row.map((cell, column) => labelled(h('td', {}, h('div', {}, cell)), headings[column])),
          ),
        ),
      ),
    ),
  );
}

export function letterLink(id: string, text = id): HTMLElement {
  return h('a', { href: urlOf('./letter', { id }) }, text);
}

export function filters({ params, go }: Visit): HTMLElement {
  const text = h('input', {
    type: 'search',
    placeholder: 'Search inputs, keys and errors',
    ariaLabel: 'Search',
    value: params.text ?? '',
  });
  const operation = h('input', {
    placeholder: 'Operation',
    ariaLabel: 'Operation',
    size: 12,
    value: params.operation ?? '',
  });
  const options = Object.entries(PERIODS).map(([label, value]) =>
    h('option', { value, selected: value === params.since }, label),
  );
  const since = h('select', { ariaLabel: 'Last failed', onchange: () => form.requestSubmit() }, options);
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    go(
      urlOf(location.pathname, {
        ...params,
        page: '',
        text: text.value,
        operation: operation.value,
        since: since.value,
      }),
    );
  };
  const form: HTMLFormElement = h(
    'form',
    { className: 'row', role: 'search', onsubmit },
    text,
    operation,
    since,
    h('button', {}, 'Filter'),
  );
  return form;
}

export function differences(difference: Difference[] = []): Child {
  const side = (tag: 'del' | 'ins', value: unknown): Child =>
    value !== undefined &&
    h(tag, {}, h('code', {}, `${tag === 'del' ? '−' : '+'} ${JSON.stringify(value).slice(0, 2000)}`));
  return difference
    .slice(0, 50)
    .map(({ path, before, after }) =>
      h('div', {}, h('code', 'muted wrap', path || 'the whole input'), side('del', before), side('ins', after)),
    );
}

export function verdict({
  difference,
  differenceCut,
  refusal,
  asksReconcile,
  alreadyApplied,
  keepsIdempotencyKey,
}: Preview): Child {
  const fits = [
    alreadyApplied && 'This patch is already applied, and is not applied again unless forced.',
    difference.length > 0 ? 'The change fits the schema.' : 'Unchanged, and it fits the schema.',
    differenceCut && 'It is too large to show in full.',
    asksReconcile && 'Reconcile is asked first.',
    keepsIdempotencyKey && 'It keeps its idempotency key, since an earlier attempt may have acted.',
  ]
    .filter(Boolean)
    .join(' ');
  return [differences(difference), refusal ? notice('bad', refusal.message) : notice('good', fits)];
}

/** Who and why, for the audit, and whether to force. */
export function auditFields({ about: { user } }: Visit): {
  element: HTMLElement;
  force: HTMLInputElement;
  forceLabel: HTMLElement;
  note: HTMLInputElement;
  read(): { by: string; note?: string };
} {
  const by = h('input', {
    required: true,
    maxLength: 200,
    readOnly: user !== undefined,
    value: user ?? localStorage.getItem('by') ?? '',
  });
  const note = h('input', { maxLength: 2000 });
  const force = h('input', { type: 'checkbox' });
  return {
    element: h('div', 'row', h('label', {}, 'Your name', by), h('label', {}, 'Why', note)),
    note,
    force,
    forceLabel: h('label', 'check', force, 'Force, even though it might happen twice'),
    read() {
      if (user === undefined) localStorage.setItem('by', by.value);
      return { by: by.value, note: note.value || undefined };
    },
  };
}

/** Checks now, and again after each edit. The button is on only while the latest check stands and passed. */
export function checkLive(
  edited: HTMLElement[],
  output: HTMLElement,
  button: HTMLButtonElement,
  check: (isOutdated: () => boolean) => Promise<[Child, boolean]>,
): void {
  let edits = 0;
  const run = async (edit: number): Promise<void> => {
    if (edit !== edits) return;
    const [shown, passed] = await check(() => edit !== edits || !output.isConnected).catch(
      (error: Error): [Child, boolean] => [notice('bad', error.message), false],
    );
    if (edit !== edits) return;
    fill(output, shown);
    button.disabled = !passed;
  };
  const onEdit = (waitMs: number): void => {
    button.disabled = true;
    setTimeout((edit: number) => void run(edit), waitMs, ++edits);
  };
  for (const element of edited) element.addEventListener('input', () => onEdit(CHECK_AFTER_MS));
  onEdit(0);
}
