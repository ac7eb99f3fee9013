// Asks before a change.
import { isStale, type Visit } from './api.js';
import { type Child, fill, h } from './dom.js';
import { notice } from './parts.js';

/** What `act` gives where it has more to ask. */
export const STAY_OPEN = Symbol('stay open');

interface Question {
  title: string;
  fields: Child;
  submit: HTMLButtonElement;
  /** Where a refusal is shown. What was typed stays. */
  output: HTMLElement;
  act(): Promise<unknown>;
}

export function openDialog(visit: Visit, { title, fields, submit, output, act }: Question): void {
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    submit.disabled = true;
    act().then(
      (result) => {
        if (result === STAY_OPEN) submit.disabled = false;
        else dialog.close();
      },
      (error: Error) => {
        if (isStale(error)) return visit.refreshAsStale(error.message);
        fill(output, notice('bad', error.message));
        submit.disabled = false;
      },
    );
  };
  const back = h('button', { type: 'button', onclick: () => dialog.close() }, 'Back');
  const form = h('form', { className: 'stack', onsubmit }, h('h2', {}, title), fields, h('div', 'row', submit, back));
  const dialog: HTMLDialogElement = h('dialog', { ariaLabel: title, onclose: () => dialog.remove() }, form);
  document.querySelector('main')?.append(dialog);
  dialog.showModal();
}

export function outputArea(): HTMLElement {
  return h('div', { className: 'stack', ariaLive: 'polite' });
}

/** A long list, in parts that each make one short request. */
export function* partsOf<Item>(items: Item[], size = 25): Generator<Item[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
