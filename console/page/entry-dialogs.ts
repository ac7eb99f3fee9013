// Asks before one dead letter is redriven, resolved or discarded. Each change is for the version that the page showed.
import type { PortableLetter, Preview } from '../../client/index.js';
import { post, urlOf } from './api.js';
import { openDialog } from './dialog.js';
import { type Child, h } from './dom.js';
import { auditFields, checkbox } from './fields.js';
import { notice, verdict } from './parts.js';
import type { Subject } from './results.js';
import type { Visit } from './view.js';

function subjectOf(change: string, { id, operation, key }: PortableLetter): Subject {
  return { title: `${change} of ${operation}/${key.slice(0, 120)}`, href: urlOf('./letter', { id }) };
}

export function doubtNotice({ outcomeUnknown, keysInDoubt }: PortableLetter): Child {
  const keys = keysInDoubt.map((key, at) => [at > 0 && ', ', h('code', {}, key)]);
  return (
    outcomeUnknown &&
    notice(
      'warn',
      'An attempt may have acted without saying so, and money may have moved. ',
      keys.length > 0 && [`Ask the provider about the idempotency key${keys.length > 1 ? 's' : ''} `, keys],
    )
  );
}

/** The page renews itself, so the person may not have seen that. */
export function redrivenSinceNotice({ keep }: Visit, { redrives, audit }: PortableLetter): Child {
  const by = audit.findLast(({ action }) => action === 'redrive')?.by;
  return (
    redrives > keep('redrives at first', () => redrives) &&
    notice('warn', `It has been redriven${by ? ` by ${by}` : ''} since you opened this page.`)
  );
}

export function openRedriveDialog(visit: Visit, letter: PortableLetter, change: object, preview: Preview): void {
  const audit = auditFields(visit);
  openDialog({
    title: `Redrive ${letter.id}`,
    subject: subjectOf('Redrive', letter),
    fields: [
      h('p', 'muted', 'The operation is called again.'),
      redrivenSinceNotice(visit, letter),
      doubtNotice(letter),
      letter.recovered && notice('warn', 'Its fallback has run, and may have done the work some other way.'),
      preview.parentEnded &&
        notice('warn', `It was part of ${preview.parentEnded}, which may have gone on without it.`),
      verdict(preview),
      audit.element,
    ],
    submit: h('button', 'primary', 'Redrive it'),
    act: () => post('redrive', { ...change, ...audit.read() }),
  });
}

export function openResolveDialog(visit: Visit, letter: PortableLetter): void {
  const { id, version } = letter;
  // Its refusal may come once the dialog has closed.
  const value = visit.keep('value', () =>
    h('textarea', { rows: 3, spellcheck: false, placeholder: '{ "receipt": "TXN-7" }' }),
  );
  const audit = auditFields(visit);
  openDialog({
    title: `Resolve ${id}`,
    subject: subjectOf('Resolve', letter),
    fields: [
      h('p', 'muted', 'It was done some other way. Nothing is called, and whoever waits for it gets this value.'),
      redrivenSinceNotice(visit, letter),
      h('label', {}, 'Its value, as JSON', value),
      audit.element,
    ],
    submit: h('button', 'primary', 'Resolve it'),
    act: () => post('resolve', { id, version, value: value.value, ...audit.read() }),
  });
}

export function openDiscardDialog(visit: Visit, letter: PortableLetter): void {
  const { id, version, outcomeUnknown } = letter;
  const [audit, force] = [auditFields(visit), checkbox('Do not ask reconcile first')];
  openDialog({
    title: `Discard ${id}`,
    subject: subjectOf('Discard', letter),
    fields: [
      h('p', 'muted', 'It will never run. This cannot be undone.'),
      redrivenSinceNotice(visit, letter),
      doubtNotice(letter),
      outcomeUnknown && force.label,
      audit.element,
    ],
    submit: h('button', 'danger', 'Discard it'),
    act: () => post('discard', { id, version, force: force.input.checked, ...audit.read() }),
  });
}
