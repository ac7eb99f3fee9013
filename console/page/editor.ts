// Edits one dead letter's input, shows the difference and the schema's verdict, and offers the ways to close it.
import type { PortableLetter, Preview } from '../../client/index.js';
import { post } from './api.js';
import { outputArea } from './dialog.js';
import { type Child, h } from './dom.js';
import { type LetterOffers, openDiscardDialog, openRedriveDialog, openResolveDialog } from './entry-dialogs.js';
import { checkbox, checkLive, FORCE } from './fields.js';
import { notAllowedNotice, offers } from './offers.js';
import { card, notice, verdict } from './parts.js';
import { renew, type Visit } from './view.js';

/** By dead letter: what was typed, which outlasts a change to the entry, and a visit to another page. */
const drafts = new Map<string, string>();

export function closingButtons(visit: Visit, letter: PortableLetter, may: LetterOffers): Child {
  return [
    may.resolve && h('button', { onclick: () => openResolveDialog(visit, letter, may) }, 'Resolve…'),
    may.discard &&
      h('button', { className: 'danger', onclick: () => openDiscardDialog(visit, letter, may) }, 'Discard…'),
  ];
}

function inputField(id: string, initial: string): { text: HTMLTextAreaElement; unchanged: string } {
  const rows = Math.min(20, Math.max(5, initial.split('\n').length + 1));
  const text = h('textarea', { ariaLabel: 'Input', spellcheck: false, value: initial, rows });
  // A text area rewrites line ends, so its own first value is what counts as unchanged.
  const unchanged = text.value;
  text.value = drafts.get(id) ?? unchanged;
  text.addEventListener('input', () => drafts.set(id, text.value));
  return { text, unchanged };
}

export function editor(visit: Visit, letter: PortableLetter, rawText: string, may: LetterOffers): HTMLElement {
  const { id, operation, input, version } = letter;
  const { text, unchanged } = inputField(id, JSON.stringify(input, null, 2) ?? rawText);
  const [output, force] = [outputArea(), checkbox(FORCE)];
  const redrive = h('button', 'primary', 'Redrive…');
  text.readOnly = !may.patch;
  const isDraftKept = text.value !== unchanged;
  checkLive([text, force.input], output, redrive, async (isOutdated) => {
    const change = {
      id,
      version,
      input: text.value === unchanged ? undefined : text.value,
      force: force.input.checked,
    };
    const preview = await post<Preview>('preview', change);
    const { refusal } = preview;
    if (refusal?.code === 'stale' || refusal?.code === 'closed') renew();
    const risks = { patched: change.input !== undefined, forced: change.force };
    const { allowed } = await offers(visit, { allowed: { action: 'redrive', operations: [operation], ...risks } });
    if (!isOutdated()) redrive.onclick = () => openRedriveDialog(visit, letter, change, preview, allowed);
    return {
      shown: [verdict(preview), !allowed && notAllowedNotice()],
      passed: !refusal && allowed !== false,
      mayChange: refusal?.code === 'busy',
    };
  });
  return card(
    'Input',
    isDraftKept && notice('warn', 'Your edit is kept. Below is how it differs from the input as it now stands.'),
    text,
    output,
    may.force && force.label,
    h('div', 'row', redrive, closingButtons(visit, letter, may)),
  );
}
