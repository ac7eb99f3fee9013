// Shows the view that the URL names, and handles the keys that work in every view.
import type { About } from '../views';
import { get } from './api.js';
import { bulksView, bulkView } from './bulk.js';
import { type Child, fill, h } from './dom.js';
import { entryView } from './entry.js';
import { main } from './focus.js';
import { groupsView } from './groups.js';
import { listView } from './list.js';
import { draw, failure, keepShowing, needsToken } from './live.js';
import { outcomesView } from './outcomes.js';
import { card, notice } from './parts.js';
import { restoreResults } from './results.js';
import { runView } from './run-detail.js';
import { runsView } from './run-lists.js';
import { storyView } from './story.js';
import type { View, Visit } from './view.js';

const VIEWS: Record<string, View> = {
  '/letters': listView,
  '/letter': entryView,
  '/bulk': bulkView,
  '/runs': runsView,
  '/run': runView,
  '/find': storyView,
  '/bulks': bulksView,
  '/outcomes': outcomesView,
};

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
  scrollTo(0, 0);
  void show();
}

function visitOf(about: About): Visit {
  const kept = new Map<string, unknown>();
  return {
    params: Object.fromEntries(new URLSearchParams(location.search)),
    about,
    go,
    keep<Kept>(name: string, make: () => Kept): Kept {
      if (!kept.has(name)) kept.set(name, make());
      return kept.get(name) as Kept;
    },
  };
}

async function show(): Promise<void> {
  leaving.abort();
  leaving = new AbortController();
  const { signal } = leaving;
  main.ariaBusy = 'true';
  document.querySelector('dialog')?.close();
  const about = await get<About>('about').catch((error: Error) => error);
  if (signal.aborted) return;
  if (about instanceof Error) return draw(() => (needsToken(about) ? signIn() : failure(about)));
  const { namespace, taskQueue, readOnly, user } = about;
  const facts = [namespace, taskQueue, readOnly && 'read-only', user];
  fill(document.querySelector('#about') as Element, facts.filter(Boolean).join(' · '));
  await keepShowing(VIEWS[location.pathname.replace(/.*\//, '/')] ?? groupsView, visitOf(about), signal);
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
  const links = [...main.querySelectorAll<HTMLElement>(':not(.operations) > .card tbody td:first-child a')];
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
restoreResults();
void show();
