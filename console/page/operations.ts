// A row for each operation: what is in flight, what is parked, and whether it is paused.
import type { NameDoubt } from '../../client/index.js';
import type { OperationRow } from '../run-views.js';
import { get, post, urlOf, type Visit } from './api.js';
import { openDialog, outputArea, STAY_OPEN } from './dialog.js';
import { type Child, fill, h } from './dom.js';
import { breakerWords, pauseWords } from './holds.js';
import { auditFields, notice, table } from './parts.js';

function openPauseDialog(visit: Visit, name = ''): void {
  const operation = h('input', { required: true, value: name, maxLength: 80 });
  const length = h('input', { placeholder: 'until it is resumed, or such as 30m' });
  const [audit, output] = [auditFields(visit), outputArea()];
  const submit = h('button', 'primary', 'Pause it');
  /** A name that is listed, or that the person has been warned of. */
  let accepted = name;

  const take = (nearest: string): void => {
    operation.value = nearest;
    fill(output);
    submit.focus();
  };
  const isDoubtful = async (): Promise<boolean> => {
    if (operation.value === accepted) return false;
    accepted = operation.value;
    const { message, nearest } = await get<Partial<NameDoubt>>('name', { operation: accepted });
    if (message === undefined) return false;
    fill(
      output,
      notice('warn', `${message} Ask again to pause it all the same.`),
      nearest && h('div', {}, h('button', { type: 'button', onclick: () => take(nearest) }, `Use ${nearest}`)),
    );
    return true;
  };

  openDialog(visit, {
    title: 'Pause an operation',
    submit,
    output,
    fields: [
      h(
        'p',
        'muted',
        'Within 2 s no process begins an attempt of it. Starts are still accepted, and runs spend no attempts.',
      ),
      h('div', 'row', h('label', {}, 'Its name', operation), h('label', {}, 'For how long', length)),
      audit.element,
      output,
    ],
    async act() {
      if (await isDoubtful()) return STAY_OPEN;
      await post('pause', { operation: operation.value, for: length.value.trim() || undefined, ...audit.read() });
      return visit.refresh();
    },
  });
}

function holdCell({ pause, breaker }: OperationRow): Child {
  if (!pause && !breaker) return h('span', 'muted', 'no');
  return [pause && h('p', {}, pauseWords(pause)), breaker && h('p', {}, breakerWords(breaker))];
}

export function keyForm({ params, go }: Visit): HTMLElement {
  const key = h('input', {
    required: true,
    placeholder: 'What happened to this key?',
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
      holdCell(row),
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
      ? table(['Operation', 'Open runs', 'Over an hour old', 'Dead letters', 'Held', ''], rows)
      : notice('good', 'Nothing is open, parked or paused.'),
  );
}
