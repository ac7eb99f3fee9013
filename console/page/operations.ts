// A row for each operation: what is in flight, what is parked, and whether it is paused.
import type { NameDoubt, Pause } from '../../client/index.js';
import type { Verdict } from '../permission.js';
import type { OperationRow } from '../run-views.js';
import { get, post, urlOf } from './api.js';
import { openDialog, outputArea, STAY_OPEN } from './dialog.js';
import { type Child, fill, h } from './dom.js';
import { auditFields } from './fields.js';
import { keyForm } from './filters.js';
import { breakerWords, pauseWords } from './holds.js';
import { type Offer, offers } from './offers.js';
import { notice, type Row, table } from './parts.js';
import type { Visit } from './view.js';

function openPauseDialog(visit: Visit, name = ''): void {
  const operation = h('input', { required: true, value: name, maxLength: 80 });
  const tenant = h('input', { placeholder: 'every tenant' });
  const length = h('input', { placeholder: 'such as 30m; or until resumed' });
  const [audit, output] = [auditFields(visit), outputArea()];
  const submit = h('button', 'primary', 'Pause it');
  const subject = { title: '' };
  /** A name that is listed, or that the person has been warned of. */
  let accepted = name;

  const take = (nearest: string): void => {
    operation.value = nearest;
    fill(output);
    output.focus();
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

  openDialog({
    title: 'Pause an operation',
    subject,
    submit,
    output,
    fields: [
      h(
        'p',
        'muted',
        'Within 2 s no process begins an attempt of it. Starts are still accepted, and runs spend no attempts.',
      ),
      h(
        'div',
        'row',
        h('label', {}, 'Its name', operation),
        h('label', {}, 'For how long', length),
        h('label', {}, 'Only this tenant', tenant),
      ),
      audit.element,
    ],
    async act() {
      subject.title = `Pause of ${operation.value}`;
      if (await isDoubtful()) return STAY_OPEN;
      return post('pause', {
        operation: operation.value,
        tenant: tenant.value.trim() || undefined,
        for: length.value.trim() || undefined,
        ...audit.read(),
      });
    },
  });
}

function openResumeDialog(pause: Pause): void {
  const { operation, tenant } = pause;
  openDialog({
    title: `Resume ${operation}`,
    subject: { title: `Resume of ${operation}` },
    submit: h('button', 'primary', 'Resume it'),
    fields: [h('p', {}, 'It is ', pauseWords(pause)), h('p', 'muted', 'Its runs begin to make their calls again.')],
    act: () => post('resume', { operation, tenant }),
  });
}

/** What the visitor may do, under `pause` and `resume` with an operation's name, and under `pause ` for any other. */
export type PauseOffers = Record<string, Verdict>;

export function pauseOffersFor(visit: Visit, rows: OperationRow[]): Promise<PauseOffers> {
  const ofRows = rows.flatMap(({ operation }) =>
    (['pause', 'resume'] as const).map((action): [string, Offer] => [
      `${action} ${operation}`,
      { action, operations: [operation] },
    ]),
  );
  return offers<string>(visit, { 'pause ': { action: 'pause', operations: [] }, ...Object.fromEntries(ofRows) });
}

function holdCell({ pause, tenantPauses, breaker, isWorkflow }: OperationRow, mayResume?: Verdict): Child {
  if (isWorkflow && pause) return notice('bad', 'Its pause holds nothing. Pause the operations of its steps.');
  if (isWorkflow) return h('span', 'muted', 'only by its steps');
  if (!pause && !breaker && tenantPauses.length === 0) return h('span', 'muted', 'no');
  const ofTenant = (each: Pause): Child =>
    h(
      'p',
      {},
      pauseWords(each),
      ' ',
      mayResume &&
        h('button', { ariaLabel: `Resume ${each.tenant}`, onclick: () => openResumeDialog(each) }, 'Resume…'),
    );
  return [
    pause && h('p', {}, pauseWords(pause)),
    tenantPauses.map(ofTenant),
    breaker && h('p', {}, breakerWords(breaker)),
  ];
}

function rowOf(visit: Visit, row: OperationRow, may: PauseOffers): Row {
  const { operation, open, old, deadLetters, inDoubt, pause, isWorkflow } = row;
  const link = (path: string, words: string, filter = {}): Child =>
    h('a', { href: urlOf(path, { operation, ...filter }) }, words);
  const change = pause
    ? may[`resume ${operation}`] && h('button', { onclick: () => openResumeDialog(pause) }, 'Resume…')
    : !isWorkflow &&
      may[`pause ${operation}`] &&
      h('button', { onclick: () => openPauseDialog(visit, operation) }, 'Pause…');
  const cells = [
    [h('strong', {}, link('./runs', operation)), isWorkflow && h('span', 'muted', ', a workflow')],
    link('./runs', open.toLocaleString('en')),
    old.toLocaleString('en'),
    [
      !isWorkflow && link('./letters', deadLetters.toLocaleString('en')),
      inDoubt > 0 && h('p', {}, link('./letters', `${inDoubt.toLocaleString('en')} in doubt`, { inDoubt: 'true' })),
    ],
    holdCell(row, may[`resume ${operation}`]),
    change,
  ];
  return { key: operation, cells };
}

export function operationsSection(visit: Visit, operations: OperationRow[], may: PauseOffers): HTMLElement {
  const another = may['pause '] && h('button', { onclick: () => openPauseDialog(visit) }, 'Pause another…');
  const rows = operations.map((row) => rowOf(visit, row, may));
  return h(
    'section',
    'stack operations',
    h('div', 'row spread', h('h2', {}, 'Operations'), h('div', 'row', keyForm(visit), another)),
    rows.length > 0
      ? table(['Operation', 'Open runs', 'Over an hour old', 'Dead letters', 'Held', ''], rows)
      : notice('good', 'Nothing is open, parked or paused.'),
  );
}
