// One dead letter: what went wrong, what was sent, and who has done what.
import type { PortableLetter } from '../../client/index.js';
import type { ShownLetter } from '../views.js';
import { get, urlOf } from './api.js';
import { type Child, h } from './dom.js';
import { closingButtons, editor } from './editor.js';
import { doubtNotice, type LetterOffers, offersFor, redrivenSinceNotice } from './entry-dialogs.js';
import {
  authorWords,
  badge,
  card,
  causes,
  counted,
  differences,
  factList,
  json,
  keyLink,
  labelFacts,
  notice,
  runLink,
  uiLink,
} from './parts.js';
import { attemptsCard, UNPATCHED_WORDS } from './timeline.js';
import { when } from './times.js';
import { view, type Visit } from './view.js';

type Loaded = ShownLetter & { may: LetterOffers };

const REDRIVING_WAIT_MS = 1000;
const USUAL_WAIT_MS = 3000;
const HEX_SHOWN = 2048;

function bytesOf(base64: string): Uint8Array {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

function textOf(base64: string | null | undefined): string {
  return base64 ? new TextDecoder().decode(bytesOf(base64)) : '';
}

function auditItem(entry: PortableLetter['audit'][number]): Child {
  const { at, action, note, forced, outcome, unpatched, difference } = entry;
  const what = [
    action,
    authorWords(entry),
    forced && '(forced)',
    outcome && `→ ${outcome}`,
    unpatched && 'without the patch',
  ];
  const toneOfSuccess = unpatched ? 'warn' : 'good';
  return h(
    'li',
    outcome && (outcome === 'failed' ? 'bad' : toneOfSuccess),
    h('p', {}, `${what.filter(Boolean).join(' ')} · `, when(at)),
    note && h('p', 'muted', note),
    differences(difference),
  );
}

function facts(letter: PortableLetter): HTMLElement {
  const { operation, key, originalKey, idempotencyKey, reason, error, source, url, conflictsWith, value, parent } =
    letter;
  const rows: Record<string, Child> = {
    [reason === 'contradicted' ? "The provider's value" : 'Its value']: json(value),
    Error: [causes(error), error.stack && h('details', {}, h('summary', 'muted', 'Stack'), h('pre', {}, error.stack))],
    Reason: reason,
    Operation: operation,
    ...labelFacts(letter),
    Key: [
      keyLink(operation, key),
      originalKey !== undefined && [', to which a patch has moved it from ', keyLink(operation, originalKey)],
    ],
    'Idempotency key': idempotencyKey && h('code', {}, idempotencyKey),
    'Conflicts with': conflictsWith && runLink(conflictsWith),
    'Part of': parent && [runLink(parent.id), `, which ${parent.ended ? 'has ended' : 'is still running'}`],
    Kafka:
      source &&
      `${source.topic}, partition ${source.partition}, offset ${source.offset}${source.key ? `, key ${textOf(source.key)}` : ''}`,
    Headers:
      source?.headers[0] && h('pre', {}, source.headers.map(([name, value]) => `${name}: ${textOf(value)}`).join('\n')),
    History: uiLink(url),
  };
  return factList(rows);
}

function rawCard(raw: string | null): HTMLElement {
  if (raw === null) return card('Raw record', h('p', {}, 'A tombstone: it has no value.'));
  const bytes = bytesOf(raw);
  const hex = Array.from(bytes.subarray(0, HEX_SHOWN), (byte) => byte.toString(16).padStart(2, '0')).join(' ');
  return card(`Raw record, ${counted(bytes.length, 'byte')}`, h('pre', {}, hex, bytes.length > HEX_SHOWN && ' …'));
}

function noticesOf(letter: ShownLetter, visit: Visit): Child {
  const { state, audit } = letter;
  const last = audit.at(-1);
  // It must be asked in every state, since it remembers the first.
  const redrivenSince = redrivenSinceNotice(visit, letter);
  if (state === 'redriving') return notice('warn', 'It is being redriven. That goes on if you leave this page.');
  if (state === 'resolved') return last?.unpatched && notice('warn', UNPATCHED_WORDS);
  const hasFailedAgain = last?.outcome === 'failed';
  return [
    hasFailedAgain && notice('bad', 'The last redrive failed, so it is parked again.'),
    state === 'parked' && redrivenSince,
    doubtNotice(letter),
  ];
}

function inputCard(letter: Loaded, visit: Visit): HTMLElement {
  const { state, reason, input, raw, version, outcomeUnknown, audit, may } = letter;
  const isAnAnswer = reason === 'contradicted';
  // Its verdict holds for as long as these do.
  const standing = JSON.stringify([version, outcomeUnknown, audit.length, may]);
  if (state === 'parked' && !isAnAnswer && (may.redrive || may.patch))
    return visit.keep(standing, () => editor(visit, letter, textOf(raw), may));
  return card(
    'Input',
    h('pre', {}, JSON.stringify(input, null, 2) ?? textOf(raw)),
    state === 'parked' && [
      isAnAnswer && h('p', 'muted', "This is the provider's answer, and cannot be redriven."),
      h('div', 'row', closingButtons(visit, letter, may)),
    ],
  );
}

function draw(letter: Loaded, visit: Visit): Child {
  const { id, state, group, input, originalInput, raw, timeline, audit, outcomeUnknown } = letter;
  const [now, first] = [input, originalInput].map((value) => JSON.stringify(value, null, 2));
  return [
    h('a', { href: urlOf('./letters', { group }) }, '← Others with this cause'),
    h('div', 'row', h('h1', {}, id), badge(state), outcomeUnknown && state !== 'resolved' && badge('in doubt')),
    noticesOf(letter, visit),
    facts(letter),
    h(
      'div',
      'columns',
      h(
        'div',
        'stack',
        inputCard(letter, visit),
        first !== undefined && first !== now && card('Original input', h('pre', {}, first)),
        first === undefined && raw !== undefined && rawCard(raw),
      ),
      h('div', 'stack', attemptsCard(timeline), card('Audit', h('ol', 'timeline', audit.toReversed().map(auditItem)))),
    ),
  ];
}

export const entryView = view({
  async load(visit): Promise<Loaded> {
    const letter = await get<ShownLetter>('letter', { id: visit.params.id });
    return { ...letter, may: await offersFor(visit, letter) };
  },
  waitMs: ({ state }) => (state === 'redriving' ? REDRIVING_WAIT_MS : USUAL_WAIT_MS),
  draw,
});
