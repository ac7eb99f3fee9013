// Edits one dead letter's input, shows the difference and the schema's verdict, and redrives or discards it.
import type { PortableLetter, Preview } from '../../client';
import { isStale, post, type Visit } from './api.js';
import { fill, h } from './dom.js';
import { auditFields, card, checkLive, notice, verdict } from './parts.js';

export function editor(visit: Visit, { id, input, version }: PortableLetter, rawText: string): HTMLElement {
  const initial = JSON.stringify(input, null, 2) ?? rawText;
  const text = h('textarea', {
    ariaLabel: 'Input',
    spellcheck: false,
    value: initial,
    rows: Math.min(20, Math.max(5, initial.split('\n').length + 1)),
  });
  const audit = auditFields(visit);
  const output = h('div', { className: 'stack', ariaLive: 'polite' });
  const redrive = h('button', 'primary', 'Redrive');
  // A text area rewrites line ends, so its own first value is what counts as unchanged.
  const unchanged = text.value;
  const change = (): object => ({
    id,
    version,
    input: text.value === unchanged ? undefined : text.value,
    force: audit.force.checked,
  });
  const act = (path: string, body: object, words: string): void => {
    fields.disabled = true;
    fill(output, notice('warn', words));
    post(path, { ...body, ...audit.read() }).then(visit.refresh, (error: Error) => {
      if (isStale(error)) return visit.refreshAsStale(error.message);
      fields.disabled = false;
      fill(output, notice('bad', error.message));
    });
  };
  const discard = (): void => {
    if (form.reportValidity() && confirm(`Discard ${id}? It will never run.`))
      act('discard', { id, version }, 'Discarding…');
  };
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    act('redrive', change(), 'Redriving. It goes on if you leave this page.');
  };
  const buttons = h(
    'div',
    'row',
    redrive,
    h('button', { type: 'button', className: 'danger', onclick: discard }, 'Discard…'),
  );
  const fields = h('fieldset', 'stack', text, output, audit.element, audit.forceLabel, buttons);
  const form = h('form', { onsubmit }, fields);
  checkLive([text, audit.force], output, redrive, async () => {
    const preview = await post<Preview>('preview', change());
    if (preview.refusal?.code === 'stale') visit.refreshAsStale(preview.refusal.message);
    return [verdict(preview), !preview.refusal];
  });
  return card('Input', form);
}
