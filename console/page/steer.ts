// Cancels or hurries open runs: one, or all that a filter finds.
import type { SteerResult } from '../../client/index.js';
import type { Verdict } from '../permission.js';
import type { ShownRun } from '../run-views.js';
import type { Said } from '../slow-changes.js';
import { get, type Params, post, urlOf } from './api.js';
import { openDialog, outputArea, partsOf } from './dialog.js';
import { type Child, fill, h } from './dom.js';
import { auditFields, checkbox } from './fields.js';
import { offers } from './offers.js';
import { counted, notice } from './parts.js';
import { when } from './times.js';
import type { Visit } from './view.js';

export type SteerOffers = Record<'cancel' | 'retry' | 'discard', Verdict>;

export function steerOffersFor(visit: Visit, operations: string[], count = 1): Promise<SteerOffers> {
  return offers(visit, {
    cancel: { action: 'cancel', operations, count },
    retry: { action: 'retry-now', operations, count },
    discard: { action: 'discard', operations, count },
  });
}

function cancelFields(visit: Visit, may: SteerOffers, isWorkflow = false): { fields: Child; read(): object } {
  const audit = auditFields(visit);
  const discard = checkbox('Leave no dead letter, unless a call is in doubt');
  const words = isWorkflow
    ? 'A workflow is asked to stop. A saga lets the calls under way finish, and undoes the steps that have taken effect.'
    : 'No more attempts are made. A run is parked, unless an attempt under way succeeds.';
  return {
    fields: [h('p', 'muted', words), audit.element, !isWorkflow && may.discard === true && discard.label],
    read: () => ({ ...audit.read(), discard: discard.input.checked }),
  };
}

export function openCancelDialog(visit: Visit, { id, isWorkflow }: ShownRun, may: SteerOffers): void {
  const { fields, read } = cancelFields(visit, may, isWorkflow);
  openDialog({
    title: `Cancel ${id}`,
    subject: { title: `Cancel of ${id}`, href: urlOf('./run', { id }) },
    fields,
    submit: h('button', 'danger', `Cancel the ${isWorkflow ? 'workflow' : 'run'}`),
    act: () => post('run/cancel', { id, ...read() }),
  });
}

export function openRetryDialog({ id, state, nextAttemptAt }: ShownRun): void {
  const words = state === 'pending' ? 'Reconcile is asked now.' : 'Its wait ends, and its next call is made now.';
  openDialog({
    title: `Retry ${id} now`,
    subject: { title: `Retry of ${id}`, href: urlOf('./run', { id }) },
    fields: [h('p', 'muted', words), nextAttemptAt && h('p', {}, 'It is otherwise due ', when(nextAttemptAt))],
    submit: h('button', 'primary', 'Retry it now'),
    act: () => post('run/retry-now', { id }),
  });
}

/** It stops if its dialog is closed. */
async function steerAll(path: string, all: string[], options: object | undefined, output: HTMLElement): Promise<Said> {
  let told = 0;
  const skipped: SteerResult['skipped'] = [];
  for (const ids of partsOf(all)) {
    if (!output.isConnected) break;
    const result = await post<SteerResult>(path, { ids, total: all.length, ...options }).catch((error: Error) =>
      told === 0 ? Promise.reject(error) : error,
    );
    if (result instanceof Error)
      return { tone: 'bad', text: `told at least ${told} of ${all.length}, and then: ${result.message}` };
    told += result.succeeded;
    skipped.push(...result.skipped);
    fill(output, h('progress', { max: all.length, value: told + skipped.length, ariaLabel: 'Told' }));
  }
  const leftAlone = skipped[0] ? `. ${skipped.length} left alone: ${skipped[0].message}` : '';
  return { tone: told === all.length ? 'good' : 'warn', text: `told ${told} of ${all.length}${leftAlone}` };
}

/** It takes the runs that it has counted, and none that starts meanwhile. */
export function openSteerAllDialog(
  visit: Visit,
  action: 'cancel' | 'retry-now',
  filter: Params,
  { may, isWorkflow }: { may: SteerOffers; isWorkflow?: boolean },
): void {
  const whose = Object.values(filter).filter(Boolean).join(', ');
  const verb = action === 'cancel' ? 'Cancel' : 'Retry';
  const cancel = action === 'cancel' ? cancelFields(visit, may, isWorkflow) : undefined;
  const output = outputArea();
  const submit = h('button', { className: cancel ? 'danger' : 'primary', disabled: true }, 'Counting…');
  const counting = get<string[]>('runs/selection', { ...filter, action });
  counting.then(
    (all) => {
      fill(submit, `${verb} ${counted(all.length, 'open run')}`);
      submit.disabled = all.length === 0;
    },
    (error: Error) => fill(output, notice('bad', error.message)),
  );
  openDialog({
    title: `${verb} the open runs of ${whose}`,
    subject: { title: `${verb} of all ${whose}`, href: urlOf('./runs', filter) },
    fields: [cancel?.fields, h('p', 'muted', 'It goes on only while this stays open.')],
    output,
    submit,
    act: async () => steerAll(`runs/${action}`, await counting, cancel?.read(), output),
  });
}
