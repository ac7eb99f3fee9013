// What has come of the person's own changes. Each stays in view, on every page and after a reload, until it is dismissed.
import type { ChangeAnswer, Said } from '../slow-changes.js';
import { ApiError, get, isRefusal, urlOf } from './api.js';
import { fill, h } from './dom.js';
import { main } from './focus.js';
import { exactTime } from './times.js';
import { renew } from './view.js';

export interface Subject {
  /** Such as "Redrive of dlq/charge/42". */
  title: string;
  href?: string;
}

/** `changeId` is set while the change is under way. */
type Stored = Subject & Said & { atMs?: number; changeId?: string };

const LOOK_EVERY_MS = 500;
/** Another copy of the console, behind the same address, may have the result. A short outage must not end the wait either. */
const MOST_FAILED_LOOKS = 20;

const area = document.querySelector('#results') as HTMLElement;
const shown = new Map<Result, Stored>();

function save(): void {
  sessionStorage.setItem('results', JSON.stringify([...shown.values()]));
}

function notKnown(error: Error): Said {
  return { tone: 'bad', text: `it is not known whether it was made, so look before you ask again: ${error.message}` };
}

export function saidOf(error: Error): Said {
  return isRefusal(error) ? { tone: 'bad', text: `refused, as ${error.message}` } : notKnown(error);
}

async function endOf(changeId: string): Promise<Said> {
  for (let failedLooks = 0; ;) {
    await new Promise((resolve) => setTimeout(resolve, LOOK_EVERY_MS));
    try {
      const answer = await get<ChangeAnswer>('change', { id: changeId });
      if ('text' in answer) return answer;
      failedLooks = 0;
    } catch (error) {
      // A sign-in that has lapsed refuses the look, and says nothing of the change.
      const isAboutTheChange = error instanceof ApiError && [400, 404, 409].includes(error.status);
      if (isAboutTheChange) return saidOf(error);
      if (++failedLooks === MOST_FAILED_LOOKS) return notKnown(error as Error);
    }
  }
}

class Result {
  private readonly words = h('p');
  private readonly element = h('div', {}, this.words, h('button', { onclick: () => this.dismiss() }, 'Dismiss'));

  constructor(private readonly subject: Subject) {}

  /** It comes back if it was dismissed while it was under way. */
  say({ tone, text, proposalId, atMs = Date.now() }: Said & { atMs?: number }, changeId?: string): void {
    const { title } = this.subject;
    const href = proposalId ? urlOf('./bulk', { id: proposalId }) : this.subject.href;
    this.element.className = `notice ${tone}`;
    this.words.role = tone === 'bad' ? 'alert' : 'status';
    fill(this.words, href ? h('a', { href }, title) : title, `: ${text} `, h('span', 'exact muted', exactTime(atMs)));
    if (!this.element.contains(document.activeElement)) area.prepend(this.element);
    area.scrollTop = 0;
    shown.set(this, { title, href, tone, text, atMs, changeId });
    save();
    renew();
  }

  async follow(changeId: string): Promise<void> {
    this.say({ tone: 'warn', text: 'under way. It goes on if you leave' }, changeId);
    this.say(await endOf(changeId));
  }

  private dismiss(): void {
    main.focus({ preventScroll: true });
    this.element.remove();
    shown.delete(this);
    save();
  }
}

export function showResult(subject: Subject, answer: ChangeAnswer): void {
  const result = new Result(subject);
  if ('changeId' in answer && answer.changeId) void result.follow(answer.changeId);
  else if ('text' in answer) result.say(answer);
}

export function restoreResults(): void {
  for (const stored of JSON.parse(sessionStorage.getItem('results') ?? '[]') as Stored[]) showResult(stored, stored);
}
