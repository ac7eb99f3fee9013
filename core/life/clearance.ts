// Whether a dead letter may be redriven, discarded or taken over: the gate, asked of each idempotency key that it has used.
import type { Calls } from '../format/stored/calls';
import type { ActionRequest, Doubt, LeftAlone, Letter } from '../format/stored/dead-letter';
import { callsOfDoubt, recordOf } from '../format/stored/read-calls';
import type { Inherited, Identity } from '../format/stored/run';
import { type Finding, overruled, underNewKey, underOldKey, withFinding } from './calls';
import { gate, type Terms, type Verdict, type Wish } from './gate';
import { doubtsOf, failedAs } from './letter-parts';
import { inheritedBy } from './takeover';

/** One idempotency key of a dead letter, with the input that `reconcile` is to be asked about. */
export interface Question extends Omit<Doubt, 'sinceMs'> {
  calls: Calls;
}

export interface Occasion {
  request: ActionRequest;
  /** Who a redrive would run as. Absent for a discard and a takeover. */
  next?: Identity;
  terms: Terms;
  nowMs: number;
  askedAtMs?: number;
  /** What `reconcile` has said to each of the questions, in their order. */
  findings?: (Finding | undefined)[];
}

export type Clearance =
  | { is: 'ask'; questions: Question[] }
  | Extract<Verdict, { is: 'wait' }>
  | (Extract<Verdict, { is: 'refuse' }> & { wish: Wish })
  /**
   * With the record that the next run begins with. A redrive that `isPending` calls nothing, and waits for the answer. One
   * that `overrules` the gate would, without force, have been refused, have waited or have kept its idempotency key.
   */
  | ({ is: 'yes'; isPending?: true; overrules?: true } & Inherited);

export function isSameIdentity(first: Identity, second: Identity): boolean {
  return first.key === second.key && first.variant === second.variant;
}

/** Nobody has looked at this very entry. */
export function isUnseen({ bulkId, isAutomatic }: ActionRequest): boolean {
  return bulkId !== undefined || isAutomatic === true;
}

/** A bulk change that has stored no `include` had left out the cancelled entries as it selected them. */
export function includes({ include, bulkId }: ActionRequest, cause: LeftAlone): boolean {
  return include?.includes(cause) ?? (bulkId !== undefined && cause === 'cancelled');
}

/** Why a redrive that nobody has looked at would undo a decision, as far as the entry itself shows. */
export function leftAloneAs(
  { reason, recovered }: Pick<Letter, 'reason'> & { recovered?: boolean },
  isIncluded: (cause: LeftAlone) => boolean,
): LeftAlone | undefined {
  if (reason === 'cancelled' && !isIncluded('cancelled')) return 'cancelled';
  return (recovered || reason === 'step-recovered') && !isIncluded('recovered') ? 'recovered' : undefined;
}

/** The present idempotency key comes first. */
function questionsOf(letter: Letter): Question[] {
  const { key, variant, keyNumber, patch, pinned, first } = letter;
  const { calls, doubts } = recordOf(letter);
  const earlier = doubtsOf({ ...letter, doubts }).map((doubt) => ({ ...doubt, calls: callsOfDoubt(doubt) }));
  // A release that pinned nothing also patched without asking.
  const wasPatchedUnasked = pinned === undefined && calls.are === 'unclear' && !isSameIdentity(first, letter);
  const original = wasPatchedUnasked && !calls.under ? [{ key: first.key, variant: first.variant, calls }] : [];
  return [{ key, variant, keyNumber, patch, pinned, calls }, ...earlier, ...original];
}

function wishFor(letter: Letter, question: Question, { request, next, terms }: Occasion): Wish {
  if (request.action === 'replace') return 'new-key';
  if (!next) return isUnseen(request) && !includes(request, 'in-doubt') ? 'discard-unseen' : 'discard';
  // The system that it came from used none of these keys, so a patch adds no risk, and only `reconcile` takes any away.
  if (failedAs(letter) === 'imported') return terms.hasReconcile ? 'new-key' : 'call';
  const isAboutTheInputAsItStands = isSameIdentity(question, letter) && question.keyNumber === letter.keyNumber;
  if (question.calls.are === 'unclear' && !isAboutTheInputAsItStands && isSameIdentity(letter, next)) return 'call';
  return isSameIdentity(question, next) && question.keyNumber === letter.keyNumber ? 'call' : 'new-key';
}

function callsAfter(letter: Letter, calls: Calls, verdict: Verdict, { request, next, terms, nowMs }: Occasion): Calls {
  const isImported = failedAs(letter) === 'imported';
  if (isImported) return request.force || terms.hasReconcile ? underNewKey({ are: 'none' }) : calls;
  if (next && isSameIdentity(letter, next) && !(request.force && calls.under))
    return request.force ? overruled(calls, nowMs) : calls;
  return verdict.is === 'old-key' && !request.force
    ? underOldKey(calls, letter)
    : underNewKey(calls, { isForced: request.force });
}

interface Judged {
  question: Question;
  wish: Wish;
  verdict: Verdict;
  finding?: Finding;
}

function judge(letter: Letter, asked: Question[], occasion: Occasion): Judged[] {
  const { terms, nowMs, askedAtMs, findings = [] } = occasion;
  const unread = [...findings];
  return asked.map((question) => {
    const wish = wishFor(letter, question, occasion);
    const unasked = gate(question.calls, wish, terms, nowMs);
    if (unasked.is !== 'ask' || askedAtMs === undefined) return { question, wish, verdict: unasked };
    const finding = unread.shift();
    const calls = (finding && withFinding(question.calls, finding, askedAtMs, terms.lagMs)) ?? question.calls;
    return { question: { ...question, calls }, wish, finding, verdict: gate(calls, wish, terms, nowMs, askedAtMs) };
  });
}

/** `force` overrules all but the asking, since what `reconcile` finds has happened whatever anyone wants. */
export function clearance(letter: Letter, occasion: Occasion): Clearance {
  const { request, next } = occasion;
  const all = judge(letter, questionsOf(letter), occasion);
  const [{ question, verdict, finding }, ...earlier] = all as [Judged, ...Judged[]];
  const questions = all.filter((each) => each.verdict.is === 'ask').map((each) => each.question);
  if (questions.length > 0) return { is: 'ask', questions };
  const isPending = finding === 'pending' && !request.force && next !== undefined && isSameIdentity(letter, next);
  const binding = request.force ? [] : isPending ? earlier : all;
  for (const each of binding) if (each.verdict.is === 'refuse') return { ...each.verdict, wish: each.wish };
  for (const each of binding) if (each.verdict.is === 'wait') return each.verdict;
  const { key, variant, keyNumber } = letter;
  if (isPending) return { is: 'yes', calls: question.calls, keyNumber, isPending };
  if (request.action === 'replace')
    return { is: 'yes', ...inheritedBy(verdict.is, question.calls, { key, variant, keyNumber }) };
  const overrules = (request.force === true && all.some((each) => each.verdict.is !== 'yes')) || undefined;
  return { is: 'yes', calls: callsAfter(letter, question.calls, verdict, occasion), keyNumber, overrules };
}
