// One dead letter: what went wrong, what was sent, and who has done what.
import type { PortableLetter } from '../../client/index.js';
import type { ShownLetter } from '../views.js';
import { get, later, urlOf, type Visit } from './api.js';
import { attemptsCard, causes } from './attempts.js';
import { type Child, h } from './dom.js';
import { editor } from './editor.js';
import { ago, badge, card, counted, differences, factList, keyLink, notice, uiLink } from './parts.js';

const HEX_SHOWN = 2048;

function bytesOf(base64: string): Uint8Array {
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

function textOf(base64: string | null | undefined): string {
  return base64 ? new TextDecoder().decode(bytesOf(base64)) : '';
}

function auditItem({ at, action, by, note, forced, outcome, difference }: PortableLetter['audit'][number]): Child {
  const what = [action, by && `by ${by}`, forced && '(forced)', outcome && `→ ${outcome}`].filter(Boolean).join(' ');
  return h(
    'li',
    outcome && (outcome === 'failed' ? 'bad' : 'good'),
    h('p', {}, `${what} · `, ago(at)),
    note && h('p', 'muted', note),
    differences(difference),
  );
}

function facts({
  operation,
  key,
  reason,
  error,
  source,
  url,
  conflictsWith,
  value,
  parent,
}: PortableLetter): HTMLElement {
  const rows: Record<string, Child> = {
    Error: [causes(error), error.stack && h('details', {}, h('summary', 'muted', 'Stack'), h('pre', {}, error.stack))],
    Reason: reason,
    Operation: operation,
    Key: keyLink(operation, key, key),
    'Conflicts with': conflictsWith,
    "The provider's value": value !== undefined && h('code', {}, JSON.stringify(value).slice(0, 2000)),
    'Step of': parent && `${parent.id}, which ${parent.ended ? 'has ended' : 'is still running'}`,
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

export async function entryView(visit: Visit): Promise<Child> {
  const letter = await get<ShownLetter>('letter', { id: visit.params.id });
  const { id, group, input, originalInput, raw, attempts, audit, asked } = letter;
  // Its own state changes only once the redrive has passed its checks.
  const state = letter.state === 'parked' && asked && !asked.refusal ? 'redriving' : letter.state;
  if (state === 'redriving') later(visit, 1000, visit.update);
  const [now, first] = [input, originalInput].map((value) => JSON.stringify(value, null, 2));
  return [
    h('a', { href: urlOf('./letters', { group }) }, '← Others with this cause'),
    h('div', 'row', h('h1', {}, id), badge(state)),
    state === 'parked' &&
      audit.at(-1)?.outcome === 'failed' &&
      notice('bad', 'The last redrive failed, so it is parked again.'),
    state === 'parked' &&
      letter.outcomeUnknown &&
      notice('warn', 'An attempt may have acted without saying so. Check before you force a redrive.'),
    state === 'parked' && asked?.refusal && notice('bad', `The last redrive was refused: ${asked.refusal}`),
    state === 'redriving' && notice('warn', 'It is being redriven. That goes on if you leave this page.'),
    facts(letter),
    h(
      'div',
      'columns',
      h(
        'div',
        'stack',
        state === 'parked' && !visit.about.readOnly
          ? editor(visit, letter, textOf(raw))
          : card('Input', h('pre', {}, now ?? textOf(raw))),
        first !== undefined && first !== now && card('Original input', h('pre', {}, first)),
        first === undefined && raw !== undefined && rawCard(raw),
      ),
      h('div', 'stack', attemptsCard(attempts), card('Audit', h('ol', 'timeline', audit.toReversed().map(auditItem)))),
    ),
  ];
}
