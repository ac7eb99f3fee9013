// Keeps what the page shows true for as long as the person stays.
import { ApiError } from './api.js';
import { type Child, fill, h } from './dom.js';
import { main, noteFocus } from './focus.js';
import { notice } from './parts.js';
import { exactTime, renewRelativeTimes } from './times.js';
import type { View, Visit } from './view.js';

const TRY_AGAIN_MS = 3000;
/** A view that is slow to load is costly for Temporal, so the page rests this many times as long. */
const REST_FACTOR = 4;
const LONGEST_REST_MS = 30_000;

const outdated = document.querySelector('#outdated') as HTMLElement;

function rest(waitMs: number, left: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const over = new AbortController();
    const end = (): void => {
      over.abort();
      resolve();
    };
    // A tab that nobody looks at waits until someone does.
    setTimeout(() => document.hidden || end(), waitMs);
    addEventListener('renew', end, over);
    document.addEventListener('visibilitychange', end, over);
    left.addEventListener('abort', end, over);
  });
}

export function draw(content: () => Child): void {
  const refocus = noteFocus();
  // Each arrow key in a filter's list goes to another URL.
  const isChoosing = document.activeElement instanceof HTMLSelectElement;
  fill(main, content());
  refocus();
  if (main.ariaBusy === 'true' && !isChoosing) main.focus({ preventScroll: true });
  main.ariaBusy = 'false';
  document.title = `${main.querySelector('h1')?.textContent ?? 'Console'} · Dogged`;
}

export function needsToken(error: unknown): boolean {
  return error instanceof ApiError && error.status === 401 && error.code !== 'no-name';
}

export function failure({ message }: Error): Child {
  const again = h('button', { onclick: () => location.reload() }, 'Try again');
  return [notice('bad', message), h('div', 'row', again, h('a', { href: './' }, 'Overview'))];
}

/** A new drawing would take away what someone is about to copy. */
function hasSelection(): boolean {
  const selection = getSelection();
  return selection?.isCollapsed === false && main.contains(selection.anchorNode);
}

export async function keepShowing(view: View, visit: Visit, left: AbortSignal): Promise<void> {
  let shown: { shows: string; atMs: number } | undefined;
  let renewals = 0;
  addEventListener('renew', () => renewals++, { signal: left });
  const sayOutdated = (why: string): void =>
    fill(outdated, shown && notice('warn', `This is how it stood at ${exactTime(shown.atMs)}. ${why}`));
  fill(outdated);
  while (!left.aborted) {
    const [askedMs, renewalsBefore] = [Date.now(), renewals];
    const loaded = await view(visit).catch((error: Error) => error);
    if (left.aborted) return;
    if (loaded instanceof Error) {
      if (shown) sayOutdated(`It cannot be read now: ${loaded.message}`);
      else draw(() => failure(loaded));
    } else if (shown && loaded.shows !== shown.shows && hasSelection()) {
      sayOutdated('It has changed, and is renewed once no text is selected.');
    } else {
      if (loaded.shows !== shown?.shows) draw(loaded.draw);
      shown = { shows: loaded.shows, atMs: askedMs };
      fill(outdated);
    }
    renewRelativeTimes();
    const wantedMs = loaded instanceof Error ? TRY_AGAIN_MS : loaded.waitMs;
    const leastMs = Math.min(REST_FACTOR * (Date.now() - askedMs), LONGEST_REST_MS);
    if (renewals === renewalsBefore) await rest(Math.max(wantedMs, leastMs), left);
  }
}
