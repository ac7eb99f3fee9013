// Edits one dead letter's input, shows the difference and the schema's verdict, and redrives, resolves or discards it.
import type { PortableLetter, Preview } from '../../client/index.js';
import { isStale, post, type Visit } from './api.js';
import { openDialog, outputArea } from './dialog.js';
import { fill, h } from './dom.js';
import { auditFields, card, checkLive, notice, verdict } from './parts.js';

/** By dead letter: what was typed, which outlasts a refusal and the new page that follows it. */
const drafts = new Map<string, string>();

function openResolveDialog(visit: Visit, id: string, version?: string): void {
  const value = h('textarea', { rows: 3, spellcheck: false, placeholder: '{ "receipt": "TXN-7" }' });
  const [audit, output] = [auditFields(visit), outputArea()];
  openDialog(visit, {
    title: `Resolve ${id}`,
    fields: [
      h('p', 'muted', 'It was done some other way. Nothing is called, and whoever waits for it gets this value.'),
      h('label', {}, 'Its value, as JSON', value),
      audit.element,
      output,
    ],
    output,
    submit: h('button', 'primary', 'Resolve it'),
    act: () => post('resolve', { id, version, value: value.value, ...audit.read() }).then(visit.refresh),
  });
}

export function editor(
  visit: Visit,
  { id, input, version, outcomeUnknown }: PortableLetter,
  rawText: string,
): HTMLElement {
  let parentEnded: string | undefined;
  const initial = JSON.stringify(input, null, 2) ?? rawText;
  const text = h('textarea', {
    ariaLabel: 'Input',
    spellcheck: false,
    value: initial,
    rows: Math.min(20, Math.max(5, initial.split('\n').length + 1)),
  });
  const audit = auditFields(visit);
  const output = outputArea();
  const redrive = h('button', 'primary', 'Redrive');
  // A text area rewrites line ends, so its own first value is what counts as unchanged.
  const unchanged = text.value;
  const draft = drafts.get(id);
  const isDraftKept = draft !== undefined && draft !== unchanged;
  if (isDraftKept) text.value = draft;
  text.addEventListener('input', () => drafts.set(id, text.value));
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
    const warning = outcomeUnknown ? 'An attempt may have acted, so money may have moved. ' : '';
    if (form.reportValidity() && confirm(`${warning}Discard ${id}? It will never run.`))
      act('discard', { id, version, force: audit.force.checked }, 'Discarding…');
  };
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    if (
      parentEnded &&
      !confirm(`It was part of ${parentEnded}, which may have gone on without it. Redrive it all the same?`)
    )
      return;
    act('redrive', change(), 'Redriving. It goes on if you leave this page.');
  };
  const buttons = h(
    'div',
    'row',
    redrive,
    h('button', { type: 'button', onclick: () => openResolveDialog(visit, id, version) }, 'Resolve…'),
    h('button', { type: 'button', className: 'danger', onclick: discard }, 'Discard…'),
  );
  const fields = h(
    'fieldset',
    'stack',
    isDraftKept && notice('warn', 'Your edit is kept. Below is how it differs from the input as it now stands.'),
    text,
    output,
    audit.element,
    audit.forceLabel,
    buttons,
  );
  const form = h('form', { onsubmit }, fields);
  checkLive([text, audit.force], output, redrive, async () => {
    const preview = await post<Preview>('preview', change());
    if (preview.refusal?.code === 'stale') visit.refreshAsStale(preview.refusal.message);
    parentEnded = preview.parentEnded;
    return [verdict(preview), !preview.refusal];
  });
  return card('Input', form);
}
