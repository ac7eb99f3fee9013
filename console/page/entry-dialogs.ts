// Asks before one dead letter is redriven, resolved or discarded. Each change is for the version that the page showed.
import type { PortableLetter, Preview } from '../../client/index.js';
import type { Verdict } from '../permission.js';
import { post, urlOf } from './api.js';
import { openDialog } from './dialog.js';
import { type Child, fill, h } from './dom.js';
import { auditFields, checkbox } from './fields.js';
import { approvalNotice, asOffered, offers } from './offers.js';
import { notice, verdict } from './parts.js';
import type { Subject } from './results.js';
import type { Visit } from './view.js';

/** What the visitor may do to one dead letter. */
export type LetterOffers = Record<'redrive' | 'patch' | 'force' | 'resolve' | 'discard' | 'forcedDiscard', Verdict>;

export function offersFor(visit: Visit, { operation }: PortableLetter): Promise<LetterOffers> {
  const operations = [operation];
  return offers(visit, {
    redrive: { action: 'redrive', operations },
    patch: { action: 'redrive', operations, patched: true },
    force: { action: 'redrive', operations, forced: true },
    resolve: { action: 'resolve', operations },
    discard: { action: 'discard', operations },
    forcedDiscard: { action: 'discard', operations, forced: true },
  });
}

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

export function openRedriveDialog(
  visit: Visit,
  letter: PortableLetter,
  change: object,
  preview: Preview,
  allowed: Verdict,
): void {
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
      approvalNotice(allowed),
      audit.element,
    ],
    submit: h('button', 'primary', asOffered(allowed, 'Redrive it')),
    act: () => post('redrive', { ...change, ...audit.read() }),
  });
}

export function openResolveDialog(visit: Visit, letter: PortableLetter, may: LetterOffers): void {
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
      approvalNotice(may.resolve),
      audit.element,
    ],
    submit: h('button', 'primary', asOffered(may.resolve, 'Resolve it')),
    act: () => post('resolve', { id, version, value: value.value, ...audit.read() }),
  });
}

export function openDiscardDialog(visit: Visit, letter: PortableLetter, may: LetterOffers): void {
  const { id, version, outcomeUnknown } = letter;
  const [audit, force] = [auditFields(visit), checkbox('Do not ask reconcile first')];
  const [submit, approval] = [h('button', 'danger'), h('div')];
  const showVerdict = (): void => {
    const allowed = force.input.checked ? may.forcedDiscard : may.discard;
    fill(submit, asOffered(allowed, 'Discard it'));
    fill(approval, approvalNotice(allowed));
  };
  force.input.onchange = showVerdict;
  showVerdict();
  openDialog({
    title: `Discard ${id}`,
    subject: subjectOf('Discard', letter),
    fields: [
      h('p', 'muted', 'It will never run. This cannot be undone.'),
      redrivenSinceNotice(visit, letter),
      doubtNotice(letter),
      outcomeUnknown && may.forcedDiscard && force.label,
      approval,
      audit.element,
    ],
    submit,
    act: () => post('discard', { id, version, force: force.input.checked, ...audit.read() }),
  });
}
