// Shows the view that the URL names, and handles the keys that work in every view.
import type { About } from '../views';
import { ApiError, get, type Visit } from './api.js';
import { bulksView, bulkView } from './bulk.js';
import { type Child, fill, h } from './dom.js';
import { entryView } from './entry.js';
import { groupsView } from './groups.js';
import { listView } from './list.js';
import { card, notice } from './parts.js';
import { runView } from './run-detail.js';
import { runsView } from './run-lists.js';
import { storyView } from './story.js';

const VIEWS: Record<string, (visit: Visit) => Promise<Child>> = {
  '/letters': listView,
  '/letter': entryView,
  '/bulk': bulkView,
  '/runs': runsView,
  '/run': runView,
  '/find': storyView,
  '/bulks': bulksView,
};
const UPDATE_AGAIN_MS = 2000;

const main = document.querySelector('main') as HTMLElement;
const root = document.documentElement;
let leaving = new AbortController();

function signIn(): Child {
  const token = h('input', { type: 'password', required: true, pattern: '[!-~]+' });
  const onsubmit = (event: Event): void => {
    event.preventDefault();
    sessionStorage.setItem('token', token.value);
    void show();
  };
  const wrong = sessionStorage.getItem('token') !== null && notice('bad', 'That is not the token.');
  return card(
    'Sign in',
    h(
      'form',
      { className: 'stack', onsubmit },
      wrong,
      h('label', {}, "The console's token", token),
      h('div', {}, h('button', 'primary', 'Sign in')),
    ),
  );
}

function go(url: string): void {
  history.pushState(null, '', url);
  void show().then(() => scrollTo(0, 0));
}

function isInUse(): boolean {
  const isEdited = [...main.querySelectorAll('input')].some((input) => input.value !== '' && input.dataset.edited);
  const isTyping = document.activeElement?.matches('input, textarea, select');
  return Boolean(document.hidden || isEdited || isTyping || main.querySelector('dialog') || String(getSelection()));
}

/** The keyboard's place outlasts it. */
function fillInPlace(content: Child): void {
  const stops = (): HTMLElement[] => [...main.querySelectorAll<HTMLElement>('a, button')];
  const at = stops().indexOf(document.activeElement as HTMLElement);
  fill(main, content);
  stops()[at]?.focus({ preventScroll: true });
}

/** Draws the view again once the person leaves it alone. What is shown stays until the new is ready. */
function updateWhenFree(signal: AbortSignal): void {
  if (signal.aborted) return;
  if (isInUse()) setTimeout(updateWhenFree, UPDATE_AGAIN_MS, signal);
  else void show({ inPlace: true });
}

async function show({ warning, inPlace }: { warning?: string; inPlace?: boolean } = {}): Promise<void> {
  if (!inPlace) {
    leaving.abort();
    leaving = new AbortController();
    main.ariaBusy = 'true';
  }
  const { signal } = leaving;
  let content: Child;
  try {
    const about = await get<About>('about');
    fill(
      document.querySelector('#about') as Element,
      `${about.namespace} · ${about.taskQueue}${about.readOnly ? ' · read-only' : ''}${about.user ? ` · ${about.user}` : ''}`,
    );
    const params = Object.fromEntries(new URLSearchParams(location.search));
    const refresh = (): void => void (signal.aborted || show());
    const refreshAsStale = (message: string): void =>
      void (signal.aborted || show({ warning: `Nothing was done: ${message}. This is how it stands now.` }));
    content = await (VIEWS[location.pathname.replace(/.*\//, '/')] ?? groupsView)({
      params,
      about,
      signal,
      go,
      refresh,
      update: () => updateWhenFree(signal),
      refreshAsStale,
    });
  } catch (error) {
    if (inPlace) setTimeout(updateWhenFree, UPDATE_AGAIN_MS, signal);
    const again = h(
      'div',
      'row',
      h('button', { onclick: () => void show() }, 'Try again'),
      h('a', { href: './' }, 'Overview'),
    );
    content =
      error instanceof ApiError && error.status === 401 && error.code !== 'no-name'
        ? signIn()
        : [notice('bad', (error as Error).message), again];
  }
  if (signal.aborted) return;
  if (inPlace) return void (isInUse() || fillInPlace(content));
  fill(main, [warning && notice('bad', warning), content]);
  main.ariaBusy = 'false';
  main.focus({ preventScroll: true });
  document.title = `${main.querySelector('h1')?.textContent ?? 'Console'} · Dogged`;
}

addEventListener('input', ({ target }) => {
  (target as HTMLElement).dataset.edited = 'true';
});
addEventListener('popstate', () => void show());
addEventListener('click', (event) => {
  const link = (event.target as Element).closest('a');
  if (!link || link.target || event.ctrlKey || event.metaKey || event.shiftKey) return;
  event.preventDefault();
  go(link.href);
});
addEventListener('keydown', (event) => {
  if (
    (event.target as Element).closest('input, textarea, select, dialog') ||
    event.ctrlKey ||
    event.metaKey ||
    event.altKey
  )
    return;
  const links = [...main.querySelectorAll<HTMLElement>(':not(.operations) > .card tbody a')];
  const at = links.indexOf(document.activeElement as HTMLElement);
  const target = { '/': main.querySelector<HTMLElement>('[type=search]'), j: links[at + 1], k: links[at - 1] }[
    event.key
  ];
  if (!target) return;
  event.preventDefault();
  target.focus();
});

root.dataset.theme =
  localStorage.getItem('theme') ?? (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light');
document.querySelector('#theme')?.addEventListener('click', () => {
  root.dataset.theme = root.dataset.theme === 'dark' ? 'light' : 'dark';
  localStorage.setItem('theme', root.dataset.theme);
});
void show();
