// The page offers only what the visitor may do. The server asks again when a change is made.
import type { ConsoleChange, Verdict } from '../permission.js';
import { post } from './api.js';
import type { Child } from './dom.js';
import { notice } from './parts.js';
import type { Visit } from './view.js';

export type Offer = Pick<ConsoleChange, 'action' | 'operations'> & Partial<ConsoleChange>;

export async function offers<Name extends string>(
  { about }: Visit,
  asked: Record<Name, Offer>,
): Promise<Record<Name, Verdict>> {
  const named = Object.entries<Offer>(asked);
  const changes = named.map(([, offer]) => ({ count: 1, patched: false, forced: false, ...offer }));
  const verdicts =
    about.hasRules && !about.readOnly
      ? await post<Verdict[]>('allowed', { changes })
      : changes.map(() => !about.readOnly);
  return Object.fromEntries(named.map(([name], place) => [name, verdicts[place]])) as Record<Name, Verdict>;
}

export function approvalNotice(verdict: Verdict): Child {
  return (
    verdict === 'approval' && notice('warn', 'It needs approval. Nothing happens until a second person approves it.')
  );
}

export function notAllowedNotice(): HTMLElement {
  return notice('bad', 'You are not allowed this change.');
}

/** A button's words, such as "Redrive it" or "Propose to redrive it". */
export function asOffered(verdict: Verdict, words: string): string {
  return verdict === 'approval' ? `Propose to ${words.charAt(0).toLowerCase()}${words.slice(1)}` : words;
}
