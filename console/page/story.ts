// "What happened to this order?": one timeline for each operation that has the key, and each step under its workflow.
import type { Story } from '../../client/index.js';
import type { KeyListing } from '../run-views.js';
import { get } from './api.js';
import { type Child, h } from './dom.js';
import { keyForm } from './filters.js';
import { pauseWords } from './holds.js';
import { badge, json, keyLink, letterLink, notice, runLink, uiLink } from './parts.js';
import { eraseOfferFor, subjectSection } from './subject.js';
import { eventItem } from './timeline.js';
import { when } from './times.js';
import { view } from './view.js';

const ENDED_WAIT_MS = 5000;
const OPEN_WAIT_MS = 2000;

export function isOpenRun(state: string): boolean {
  return state === 'running' || state === 'waiting' || state === 'pending';
}

function stuckUndoNotice({ operation, state, deadLetterId, undoes }: Story['stuckUndos'][number]): Child {
  const link = deadLetterId && [': ', letterLink(deadLetterId)];
  return notice('bad', `${undoes} has not been undone. Its undo, ${operation}, is ${state}`, link);
}

function standing(story: Story): Child {
  const { operation, value, waitingFor, pending, pause, movedTo, movedFrom, missing, parentId, stuckUndos } = story;
  return [
    parentId && h('p', 'muted wrap', 'A step of ', runLink(parentId)),
    stuckUndos.map(stuckUndoNotice),
    pause && notice('warn', `${operation} is `, pauseWords(pause)),
    waitingFor && h('p', 'muted', `It waits for ${waitingFor}.`),
    pending && h('p', {}, 'It times out ', when(pending.until)),
    pending?.nextPollAt && h('p', {}, 'Its next poll is ', when(pending.nextPollAt)),
    movedTo !== undefined && notice('warn', 'A patch has moved it to the key ', keyLink(operation, movedTo)),
    movedFrom !== undefined && h('p', {}, 'A patch has moved it here from the key ', keyLink(operation, movedFrom)),
    value !== undefined && h('p', 'wrap', 'Its value: ', json(value)),
    missing && notice('warn', missing),
  ];
}

function links({ id, state, inDoubt, deadLetterId }: Story): Child {
  return [inDoubt && badge('in doubt'), isOpenRun(state) && runLink(id), deadLetterId && letterLink(deadLetterId)];
}

function timelineOf({ events, parts }: Story): HTMLElement {
  const items = events.map((event) => {
    const isFirstToName = events.find(({ other }) => other?.id === event.other?.id) === event;
    const part = isFirstToName && parts.find(({ id }) => id === event.other?.id);
    return eventItem(
      event,
      part && h('div', 'part stack', h('div', 'row', links(part)), standing(part), timelineOf(part)),
    );
  });
  return h('ol', 'timeline', items);
}

export function storyCard(story: Story): HTMLElement {
  const { operation, isWorkflow, state, url } = story;
  const title = h('h2', {}, operation, isWorkflow && h('span', 'muted', ', a workflow'));
  return h(
    'section',
    'card',
    h('div', 'row', title, badge(state), links(story), uiLink(url)),
    standing(story),
    timelineOf(story),
  );
}

export const storyView = view({
  async load(visit) {
    const { key, operation } = visit.params;
    const listing = await get<KeyListing>('find', { key, operation });
    return { ...listing, may: await eraseOfferFor(visit, listing.ofSubject) };
  },
  waitMs: ({ stories }) =>
    stories.some(({ state }) => isOpenRun(state) || state === 'redriving') ? OPEN_WAIT_MS : ENDED_WAIT_MS,
  draw: ({ key, stories, ofSubject, whyNone, may }, visit) => [
    h('a', { href: './' }, '← Overview'),
    h('div', 'row spread', h('h1', {}, `The ${ofSubject.length > 0 ? 'subject' : 'key'} ${key}`), keyForm(visit)),
    whyNone && notice('warn', `Nothing has this key. ${whyNone}`),
    ofSubject.length > 0 && subjectSection(visit, key, ofSubject, may.erase),
    stories.map(storyCard),
  ],
});
