// Asks before a bulk change, and tries its patch on the first few.
import type { Preview } from '../../client';
import type { Listing } from '../views';
import { isStale, post, urlOf, type Visit } from './api.js';
import { type Child, fill, h } from './dom.js';
import { auditFields, checkLive, counted, notice, verdict } from './parts.js';

const TRIED = 3;

export function openBulkDialog(
  visit: Visit,
  action: 'redrive' | 'discard',
  { total, patched, entries, until, version }: Listing,
): void {
  const { params, go, refreshAsStale } = visit;
  const { page: _page, ...filter } = params;
  const redrive = action === 'redrive';
  const title = `${redrive ? 'Redrive' : 'Discard'} ${counted(total, 'dead letter')}`;
  const audit = auditFields(visit);
  const patch = h('textarea', { rows: 3, spellcheck: false, placeholder: '{ "currency": "EUR" }' });
  const perSecond = h('input', { type: 'number', min: '0.01', step: 'any', value: '50', required: true });
  const limit = h('input', { type: 'number', min: '1', placeholder: 'all' });
  const output = h('div', { className: 'stack', ariaLive: 'polite' });
  const submit = h('button', redrive ? 'primary' : 'danger', title);
  const change = (): object => (redrive ? { patch: patch.value.trim() || undefined, force: audit.force.checked } : {});

  const onsubmit = (event: Event): void => {
    event.preventDefault();
    submit.disabled = true;
    const pace = { perSecond: perSecond.valueAsNumber, limit: limit.valueAsNumber || undefined };
    post<{ id: string }>(`bulk/${action}`, {
      filter: { ...filter, until },
      version,
      ...audit.read(),
      ...change(),
      ...pace,
    }).then(
      ({ id }) => go(urlOf('./bulk', { id })),
      (error: Error) => {
        if (isStale(error)) return refreshAsStale(error.message);
        fill(output, notice('bad', error.message));
        submit.disabled = false;
      },
    );
  };
  const form = h(
    'form',
    { className: 'stack', onsubmit },
    h('h2', {}, title),
    patched > 0 &&
      notice('warn', `${patched.toLocaleString('en')} of them ${patched === 1 ? 'was' : 'were'} patched before.`),
    redrive
      ? h('label', {}, 'A merge patch or a JSON Patch for each, if they need one', patch)
      : notice('warn', 'They will never run. This cannot be undone.'),
    output,
    h('div', 'row', h('label', {}, 'A second', perSecond), h('label', {}, 'Only the first', limit)),
    audit.element,
    redrive && audit.forceLabel,
    h('div', 'row', submit, h('button', { type: 'button', onclick: () => dialog.close() }, 'Back')),
  );
  const dialog: HTMLDialogElement = h('dialog', { ariaLabel: title, onclose: () => dialog.remove() }, form);
  document.querySelector('main')?.append(dialog);
  dialog.showModal();
  if (!redrive) return;
  checkLive([patch, audit.force], output, submit, async () => {
    const tried = entries.slice(0, TRIED);
    const previews = await Promise.all(tried.map(({ id }) => post<Preview>('preview', { id, ...change() })));
    const shown = previews.map((preview, index): Child =>
      h('div', {}, h('p', 'muted', `Tried on ${tried[index]?.id}`), verdict(preview)),
    );
    return [shown, total > tried.length || previews.some(({ refusal }) => !refusal)];
  });
}
