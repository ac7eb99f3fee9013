// The keyboard's place outlasts a new drawing of the page. It goes by what a control is for, and never by where it stood.
export const main = document.querySelector('main') as HTMLElement;

function purposeOf(control: HTMLElement): string {
  const row = control.closest<HTMLElement>('[data-key]')?.dataset.key;
  return JSON.stringify([
    row,
    control.tagName,
    control instanceof HTMLAnchorElement ? control.href : control.textContent,
  ]);
}

function controlsFor(purpose: string): HTMLElement[] {
  const all = [...main.querySelectorAll<HTMLElement>('a, button, summary, input, select, textarea')];
  return all.filter((control) => purposeOf(control) === purpose);
}

/** Gives the way back. Where that control has gone, the focus goes to the page, on which Enter does nothing. */
export function noteFocus(): () => void {
  const control = document.activeElement;
  if (!(control instanceof HTMLElement) || !main.contains(control)) return () => undefined;
  const purpose = purposeOf(control);
  const nth = controlsFor(purpose).indexOf(control);
  return () => (control.isConnected ? control : (controlsFor(purpose)[nth] ?? main)).focus({ preventScroll: true });
}
