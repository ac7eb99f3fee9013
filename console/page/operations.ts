// A row for each operation: what is in flight, what is parked, and whether it is paused.
import type { OperationRow } from '../run-views';
import { get, post, urlOf, type Visit } from './api.js';
import { type Child, fill, h } from './dom.js';
import { ago, auditFields, badge, notice, table } from './parts.js';

function openPauseDialog(visit: Visit, name = ''): void {
  const operation = h('input', { required: true, value: name });
  const length = h('input', { placeholder: 'until it is resumed, or such as 30m' });
  const [audit, output] = [auditFields(visit), h('div')];
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    const body = { operation: operation.value, for: length.value.trim() || undefined, ...audit.read() };
    post('pause', body).then(visit.refresh, (error: Error) => fill(output, notice('bad', error.message)));
  };
  const form = h(
    'form',
    { className: 'stack', onsubmit },
    h('h2', {}, 'Pause an operation'),
    h(
      'p',
      'muted',
      'Within 2 s no process begins an attempt of it. Starts are still accepted, and runs spend no attempts.',
    ),
    h('div', 'row', h('label', {}, 'Its name', operation), h('label', {}, 'For how long', length)),
    audit.element,
    output,
    h(
      'div',
      'row',
      h('button', 'primary', 'Pause it'),
      h('button', { type: 'button', onclick: () => dialog.close() }, 'Back'),
    ),
  );
  const dialog: HTMLDialogElement = h(
    'dialog',
    { ariaLabel: 'Pause an operation', onclose: () => dialog.remove() },
    form,
  );
  document.querySelector('main')?.append(dialog);
  dialog.showModal();
}

function pauseCell({ pause }: OperationRow): Child {
  if (!pause) return h('span', 'muted', 'no');
  const { by, since, until, note } = pause;
  return [
    h('p', {}, badge('paused'), by && ` by ${by}`, ' ', ago(since), until && [', ends ', ago(until)]),
    note && h('p', 'muted', note),
  ];
}

export function keyForm({ params, go }: Visit): HTMLElement {
  const key = h('input', {
    required: true,
    placeholder: 'A run or dead letter, by its key',
    ariaLabel: 'Key',
    size: 28,
    value: params.key ?? '',
  });
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    go(urlOf('./find', { key: key.value }));
  };
  return h('form', { className: 'row', onsubmit }, key, h('button', {}, 'Find'));
}

export async function operationsSection(visit: Visit): Promise<HTMLElement> {
  const [operations, trouble] = [await get<OperationRow[]>('operations'), h('div')];
  const button = (label: string, onclick: () => void): Child =>
    !visit.about.readOnly && h('button', { onclick }, label);
  const resume = (operation: string): void =>
    void post('resume', { operation }).then(visit.refresh, (error: Error) =>
      fill(trouble, notice('bad', error.message)),
    );
  const rows = operations.map((row): Child[] => {
    const { operation, open, old, deadLetters, pause } = row;
    const link = (path: string, count: number): Child =>
      h('a', { href: urlOf(path, { operation }) }, count.toLocaleString('en'));
    return [
      h('a', { href: urlOf('./runs', { operation }) }, h('strong', {}, operation)),
      link('./runs', open),
      old.toLocaleString('en'),
      link('./letters', deadLetters),
      pauseCell(row),
      pause ? button('Resume', () => resume(operation)) : button('Pause…', () => openPauseDialog(visit, operation)),
    ];
  });
  return h(
    'section',
    'stack operations',
    h(
      'div',
      'row spread',
      h('h2', {}, 'Operations'),
      h(
        'div',
        'row',
        keyForm(visit),
        button('Pause another…', () => openPauseDialog(visit)),
      ),
    ),
    trouble,
    rows.length > 0
      ? table(['Operation', 'Open runs', 'Over an hour old', 'Dead letters', 'Paused', ''], rows)
      : notice('good', 'Nothing is open, parked or paused.'),
  );
}
