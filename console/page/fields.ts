// The fields that several dialogs share.
import { type Child, fill, h } from './dom.js';
import { notice } from './parts.js';
import type { Visit } from './view.js';

const CHECK_AFTER_MS = 350;
const CHECK_AGAIN_MS = 3000;

export const FORCE = 'Force, even though it might happen twice';

export function checkbox(words: string, checked = false): { input: HTMLInputElement; label: HTMLElement } {
  const input = h('input', { type: 'checkbox', checked });
  return { input, label: h('label', 'check', input, words) };
}

export function nameField({ about: { user } }: Visit): { element: HTMLElement; read(): string } {
  const by = h('input', {
    required: true,
    maxLength: 200,
    pattern: '.*\\S.*',
    title: 'A name, and not blank',
    readOnly: user !== undefined,
    value: user ?? localStorage.getItem('by') ?? '',
  });
  return {
    element: h('label', {}, 'Your name', by),
    read() {
      if (user === undefined) localStorage.setItem('by', by.value);
      return by.value;
    },
  };
}

/** Who and why, for the audit. */
export function auditFields(visit: Visit): { element: HTMLElement; read(): { by: string; note?: string } } {
  const [name, note] = [nameField(visit), h('input', { maxLength: 2000 })];
  return {
    element: h('div', 'row', name.element, h('label', {}, 'Why', note)),
    read: () => ({ by: name.read(), note: note.value || undefined }),
  };
}

export interface Checked {
  shown: Child;
  passed: boolean;
  /** What stands in its way may pass by itself. */
  mayChange?: boolean;
}

/**
 * Checks now, and again after each edit. The button is on only while the latest check stands and has passed. Gives the way
 * to check again.
 */
export function checkLive(
  edited: HTMLElement[],
  output: HTMLElement,
  button: HTMLButtonElement,
  check: (isOutdated: () => boolean) => Promise<Checked>,
): () => void {
  let edits = 0;
  const run = async (edit: number): Promise<void> => {
    const isOutdated = (): boolean => edit !== edits || !output.isConnected;
    if (isOutdated()) return;
    const { shown, passed, mayChange } = await check(isOutdated).catch(
      (error: Error & { status?: number }): Checked => ({
        shown: notice('bad', error.message),
        passed: false,
        mayChange: error.status !== 400,
      }),
    );
    if (edit !== edits) return;
    fill(output, shown);
    button.disabled = !passed;
    if (mayChange) checkAfter(CHECK_AGAIN_MS);
  };
  const checkAfter = (waitMs: number): void => {
    button.disabled = true;
    setTimeout((edit: number) => void run(edit), waitMs, ++edits);
  };
  for (const element of edited) element.oninput = () => checkAfter(CHECK_AFTER_MS);
  checkAfter(0);
  return () => checkAfter(CHECK_AFTER_MS);
}
