// All the keys of one subject, and its erasure.
import type { ErasureResult, FoundKey } from '../../client/index.js';
import type { Verdict } from '../permission.js';
import { post, urlOf } from './api.js';
import { openDialog, outputArea } from './dialog.js';
import { type Child, h } from './dom.js';
import { auditFields, checkLive } from './fields.js';
import { offers } from './offers.js';
import { badge, counted, keyLink, letterLink, notice, type Row, table } from './parts.js';
import type { Visit } from './view.js';

function rowOf({ id, operation, key, state, deadLetterId }: FoundKey): Row {
  return {
    key: id,
    cells: [keyLink(operation, key), operation, badge(state), deadLetterId && letterLink(deadLetterId)],
  };
}

function planOf({ erased, kept, beyondReach }: ErasureResult): Child {
  const list = (title: string, lines: string[]): Child =>
    lines.length > 0 &&
    h(
      'div',
      {},
      h('strong', {}, title),
      h(
        'ul',
        'wrap',
        lines.map((line) => h('li', {}, line)),
      ),
    );
  return [
    list(
      'To be erased',
      erased.map(({ id }) => id),
    ),
    list(
      'Kept',
      kept.map(({ id, why }) => `${id}: ${why}`),
    ),
    list('Beyond its reach', beyondReach),
  ];
}

function openEraseDialog(visit: Visit, subject: string): void {
  const [audit, output, plan] = [auditFields(visit), outputArea(), h('div', 'stack')];
  const submit = h('button', 'danger', 'Erase it');
  openDialog({
    title: `Erase ${subject}`,
    // A result is kept in the browser, so it does not name the subject.
    subject: { title: 'Erasure' },
    fields: [
      notice('warn', 'Its histories, dead letters and outcomes are deleted. This cannot be undone.'),
      plan,
      audit.element,
    ],
    output,
    submit,
    act: () => post('erase', { subject, ...audit.read() }),
  });
  checkLive([], plan, submit, async () => ({
    shown: planOf(await post<ErasureResult>('erase/preview', { subject })),
    passed: true,
  }));
}

export function eraseOfferFor(visit: Visit, keys: FoundKey[]): Promise<{ erase: Verdict }> {
  const operations = [...new Set(keys.map(({ operation }) => operation))];
  return keys.length > 0
    ? offers(visit, { erase: { action: 'erase', operations, count: keys.length } })
    : Promise.resolve({ erase: false });
}

export function subjectSection(visit: Visit, subject: string, keys: FoundKey[], mayErase: Verdict): HTMLElement {
  const links = [
    h('a', { href: urlOf('./runs', { subject }) }, 'Its open runs'),
    h('a', { href: urlOf('./letters', { subject }) }, 'Its dead letters'),
    mayErase && h('button', { className: 'danger', onclick: () => openEraseDialog(visit, subject) }, 'Erase…'),
  ];
  return h(
    'section',
    'stack',
    h('div', 'row spread', h('h2', {}, `${counted(keys.length, 'key')} of this subject`), h('div', 'row', links)),
    table(['Key', 'Operation', 'State', 'Dead letter'], keys.map(rowOf)),
  );
}
