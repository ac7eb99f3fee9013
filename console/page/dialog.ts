// Every change is asked for in a dialog, and only a press of that dialog's own button makes it.
import type { ChangeAnswer } from '../slow-changes.js';
import { isOvertaken, isRefusal } from './api.js';
import { type Child, fill, h } from './dom.js';
import { noteFocus } from './focus.js';
import { notice } from './parts.js';
import { saidOf, showResult, type Subject } from './results.js';

/** What `act` gives where it has put more to ask in the output. */
export const STAY_OPEN = Symbol('stay open');

interface Question {
  title: string;
  /** What its result is said to be about. */
  subject: Subject;
  fields: Child;
  submit: HTMLButtonElement;
  /** Where a refusal is shown that the person can mend. What was typed stays. */
  output?: HTMLElement;
  /** Gives nothing where it has gone to a page that shows the result. */
  act(): Promise<ChangeAnswer | typeof STAY_OPEN | undefined>;
}

export function outputArea(): HTMLElement {
  return h('div', { className: 'stack output', ariaLive: 'polite', tabIndex: -1 });
}

export function openDialog({ title, subject, fields, submit, output = outputArea(), act }: Question): void {
  const refocus = noteFocus();
  const stayOpen = (): void => {
    output.focus();
    submit.disabled = false;
  };
  const confirm = async (): Promise<void> => {
    submit.disabled = true;
    try {
      const answer = await act();
      if (answer === STAY_OPEN) return stayOpen();
      if (answer) showResult(subject, answer);
    } catch (thrown) {
      const error = thrown as Error;
      if (dialog.open && isRefusal(error) && !isOvertaken(error)) {
        fill(output, notice('bad', error.message));
        return stayOpen();
      }
      showResult(subject, saidOf(error));
    }
    dialog.close();
  };
  // With no submit button in it, Enter in a field does nothing. The second click of a double click may land on the button.
  submit.type = 'button';
  submit.onclick = ({ detail }) => void (detail < 2 && form.reportValidity() && confirm());
  const back = h('button', { type: 'button', onclick: () => dialog.close() }, 'Back');
  // The focus begins on the heading, so a second press of the key that has opened the dialog does nothing.
  const heading = h('h2', { tabIndex: -1, autofocus: true }, title);
  const onsubmit = (event: Event): void => event.preventDefault();
  const form = h('form', { className: 'stack', onsubmit }, heading, fields);
  form.append(...(form.contains(output) ? [] : [output]), h('div', 'row', back, submit));
  const onclose = (): void => {
    dialog.remove();
    refocus();
  };
  const dialog: HTMLDialogElement = h('dialog', { ariaLabel: title, onclose }, form);
  document.body.append(dialog);
  dialog.showModal();
}

/** A long list, in parts that each make one short request. */
export function* partsOf<Item>(items: Item[], size = 25): Generator<Item[]> {
  for (let at = 0; at < items.length; at += size) yield items.slice(at, at + size);
}
