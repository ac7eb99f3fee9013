// Shows the view that the URL names, and handles the keys that work in every view.
import type { About } from '../views';
import { ApiError, get, type Visit } from './api.js';
import { bulkView } from './bulk.js';
import { type Child, fill, h } from './dom.js';
import { entryView } from './entry.js';
import { groupsView } from './groups.js';
import { listView } from './list.js';
import { card, notice } from './parts.js';
import { runView } from './run.js';
import { keyView, runsView } from './runs.js';

const VIEWS: Record<string, (visit: Visit) => Promise<Child>> = {
  '/letters': listView,
  '/letter': entryView,
  '/bulk': bulkView,
  '/runs': runsView,
  '/run': runView,
  '/find': keyView,
};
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

async function show(warning?: string): Promise<void> {
  leaving.abort();
  const { signal } = (leaving = new AbortController());
  main.ariaBusy = 'true';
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
      void (signal.aborted || show(`Nothing was done: ${message}. This is how it stands now.`));
    content = await (VIEWS[location.pathname.replace(/.*\//, '/')] ?? groupsView)({
      params,
      about,
      signal,
      go,
      refresh,
      refreshAsStale,
    });
  } catch (error) {
    const again = h('div', {}, h('button', { onclick: () => void show() }, 'Try again'));
    content =
      error instanceof ApiError && error.status === 401 && error.code !== 'no-name'
        ? signIn()
        : [notice('bad', (error as Error).message), again];
  }
  if (signal.aborted) return;
  fill(main, [warning && notice('bad', warning), content]);
  main.ariaBusy = 'false';
  main.focus({ preventScroll: true });
  document.title = `${main.querySelector('h1')?.textContent ?? 'Console'} · Dogged`;
}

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
  localStorage.setItem('theme', (root.dataset.theme = root.dataset.theme === 'dark' ? 'light' : 'dark'));
});
void show();
