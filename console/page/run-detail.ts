// One run, or one workflow of the user's own: where it stands, its attempts or steps, and the ways to steer it.
import type { ShownRun } from '../run-views.js';
import { get, urlOf } from './api.js';
import { type Child, h } from './dom.js';
import { holdNotices, withHolds } from './holds.js';
import { badge, card, factList, json, labelFacts, letterLink, uiLink } from './parts.js';
import { openCancelDialog, openRetryDialog, type SteerOffers, steerOffersFor } from './steer.js';
import { isOpenRun, storyCard } from './story.js';
import { attemptsCard } from './timeline.js';
import { when } from './times.js';
import { view, type Visit } from './view.js';

const OPEN_WAIT_MS = 1500;
const ENDED_WAIT_MS = 5000;

function factsOf(run: ShownRun): HTMLElement {
  const { operation, state, waitingFor, nextAttemptAt, pending, events, reason, value, deadLetterId, url } = run;
  return factList({
    Operation: operation,
    ...labelFacts(run),
    'Waiting for': waitingFor,
    'Next attempt': nextAttemptAt && when(nextAttemptAt),
    'Times out': pending && when(pending.until),
    'Next poll': pending?.nextPollAt && when(pending.nextPollAt),
    Events: events && `${events.succeeded} succeeded, ${events.failed} failed, ${events.left} left`,
    Reason: reason !== state && reason,
    Value: json(value),
    'Dead letter': deadLetterId && letterLink(deadLetterId),
    History: uiLink(url),
  });
}

function detailsOf(run: ShownRun): Child {
  const { id, story, events, timeline, missing } = run;
  if (story) return storyCard(story);
  if (events) {
    const errors = events.causes.map((cause) => h('p', {}, cause));
    return [factsOf(run), errors.length > 0 && card('The commonest errors', errors)];
  }
  const whole = h('a', { href: urlOf('./find', { key: id }) }, 'The whole story of its key');
  return [h('p', {}, whole), factsOf(run), attemptsCard(timeline, missing)];
}

function buttons(visit: Visit, run: ShownRun, may: SteerOffers): HTMLElement {
  return h(
    'div',
    'row',
    may.cancel && h('button', { className: 'danger', onclick: () => openCancelDialog(visit, run, may) }, 'Cancel…'),
    !run.isWorkflow &&
      may.retry &&
      h('button', { className: 'primary', onclick: () => openRetryDialog(run) }, 'Retry now…'),
  );
}

export const runView = view({
  async load(visit) {
    const run = await withHolds(get<ShownRun>('run', { id: visit.params.id }));
    return { ...run, may: await steerOffersFor(visit, [run.operation]) };
  },
  waitMs: ({ state }) => (isOpenRun(state) ? OPEN_WAIT_MS : ENDED_WAIT_MS),
  draw(run, visit) {
    const { id, operation, state, isWorkflow, holds, story, may } = run;
    const pauses = holds.pauses.filter(({ tenant = run.tenant }) => isWorkflow || tenant === run.tenant);
    const isOpen = isOpenRun(state);
    const held = isWorkflow ? story?.events.flatMap(({ other }) => other?.operation ?? []) : [operation];
    return [
      h('a', { href: urlOf('./runs', { operation }) }, '← Its open runs'),
      h('div', 'row spread', h('div', 'row', h('h1', {}, id), badge(state)), isOpen && buttons(visit, run, may)),
      isOpen && holdNotices({ ...holds, pauses }, held),
      detailsOf(run),
    ];
  },
});
