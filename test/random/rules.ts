// What must hold of every key, once nothing more happens to it.
import type { Deed, Payment } from './payment';
import { FIRST_CENTS } from './plan';

/** What Dogged says of the key in the end. */
export interface Account {
  /** Absent where the key has had no run, as after an inline success. */
  status?: { state: string; value?: unknown; hasDoubt: boolean };
  letter?: { state: string; reason: string; inDoubt: boolean };
  history?: string;
  /** For a step of a saga that fails afterwards. */
  saga?: { isOpen: boolean; refunds: number };
}

const isPaid = ({ status, letter }: Account) => status?.state === 'succeeded' || letter?.state === 'resolved';
const took = (deed: Deed) => deed.refusedWith === undefined;
const done = ({ deeds }: Payment, pattern: RegExp) => deeds.filter((deed) => pattern.test(deed.does) && took(deed));
const isByFallback = ({ idempotencyKey }) => idempotencyKey === 'fallback';

/**
 * The manual's limits. A fallback and a forgotten key are guarded against doubts, and not against a charge that the shop's
 * own bug has hidden. Temporal never hears of an inline start that ends with no dead letter, so nor does the next.
 */
function isBeyondDogged({ bank, plan: { options }, calls, wasFoundInline }: Payment): boolean {
  const hasPaidElsewhere = bank.charges.some(isByFallback);
  const inline = calls.filter(({ isInline }) => isInline);
  const hasEndedUnseen = hasPaidElsewhere || options.drops || wasFoundInline || inline.some(({ reply }) => reply.paid);
  const isUnguarded = hasPaidElsewhere || (options.forgets && !options.reconcile);
  return (bank.hasHiddenCharge && isUnguarded) || (inline.length > 1 && hasEndedUnseen);
}

function* money(payment: Payment, account: Account) {
  const { bank, deeds, plan } = payment;
  const { status, letter } = account;
  const asked = [FIRST_CENTS, ...deeds.filter((deed) => took(deed) || deed.refusedWith === 'UndecidedError')];
  const amounts = asked.map((each) => (typeof each === 'number' ? each : each.cents));
  if (payment.calls.some(({ cents }) => !amounts.includes(cents))) yield 'a refused amount was sent to the bank';
  if (isPaid(account) && bank.charges.length === 0) yield 'it is reported paid, with no charge';
  if (isBeyondDogged(payment)) return;
  if (bank.charges.length > 1) yield 'it was charged twice';
  const isToldOfDoubt = letter ? letter.inDoubt : status?.hasDoubt;
  const hasCharge = bank.charges.some((charge) => !isByFallback(charge)) && !bank.hasHiddenCharge;
  if (hasCharge && (status ?? letter) && !isPaid(account) && !isToldOfDoubt)
    yield 'it was charged, and is reported failed with no doubt';
  const isFindable = hasCharge && plan.options.reconcile && !bank.charges.some(({ isPending }) => isPending);
  if (isFindable && letter?.state === 'discarded') yield 'it was discarded, though reconcile would find its charge';
}

/** A call or a fallback may be under way as the cancel resolves. Only a person may have another made. */
function* cancels(payment: Payment, { letter }: Account) {
  const calls = payment.calls.filter(({ isInline }) => !isInline);
  for (const cancel of done(payment, /^cancel/)) {
    if (payment.deeds.some(({ does, endedMs }) => /^(redrive|patch)/.test(does) && endedMs! >= cancel.beganMs))
      continue;
    const atMs = cancel.endedMs!;
    const wasUnderWay = calls.some((call) => call.atMs <= atMs && call.endedMs! > atMs);
    const later = calls.filter((call) => call.atMs > atMs).length;
    const fallback = payment.fallbacksMs[0] > atMs ? 1 : 0;
    if (later + fallback > (wasUnderWay ? 0 : 1)) yield 'it went on after a cancel';
    if (letter?.state !== 'parked') continue;
    if (letter.reason !== 'cancelled') yield 'its dead letter knows nothing of the cancel';
    // A doubt keeps it open, and it stays so though the provider's word ends that doubt later.
    else if (
      cancel.does !== 'cancel' &&
      !letter.inDoubt &&
      done(payment, /^failed/).length === 0 &&
      payment.plan.way !== 'double click'
    )
      yield 'a cancel with discard has left its dead letter open';
  }
}

function* commands(payment: Payment, account: Account) {
  const { calls, plan } = payment;
  if (done(payment, /^(paid|resolve)$/).length > 0 && !isPaid(account) && (account.letter || !plan.options.drops))
    yield 'it was told that it is paid, and is not reported so';
  const replaced = done(payment, /^replace/);
  if (replaced.length > 0 && calls.some(({ cents, isInline }) => cents === FIRST_CENTS && !isInline))
    yield 'a replaced amount was sent to the bank';
  // The other click's doubt is parked anew, for a person to decide on.
  if (calls.filter(({ isInline }) => isInline).length > 1) return;
  for (const { endedMs } of done(payment, /^(bulk )?discard$/)) {
    if (calls.some(({ atMs, isInline }) => atMs > endedMs! && !isInline)) yield 'it went on after a discard';
    if (account.letter?.state === 'parked') yield 'it is parked again after a discard';
  }
}

/** For each state of its dead letter, or else of its run: what `history` and the last outcome may say. */
const AGREES_WITH = {
  succeeded: { history: ['succeeded'], outcome: ['succeeded'] },
  recovered: { history: ['recovered'], outcome: ['recovered'] },
  failed: { history: ['failed'], outcome: ['discarded'] },
  parked: { history: ['parked', 'recovered'], outcome: ['parked', 'recovered'] },
  resolved: { history: ['resolved'], outcome: ['resolved'] },
  discarded: { history: ['discarded'], outcome: ['discarded'] },
};

function* accounts({ plan, outcomes: heard }: Payment, { status, letter, history, saga }: Account) {
  const state = letter?.state ?? status?.state;
  if (state === undefined) return;
  if (!AGREES_WITH[state]) return yield `it has not ended, and is ${state}`;
  if (letter && status && (letter.state === 'resolved') !== (status.state === 'succeeded'))
    yield `its run has ${status.state}, and its dead letter is ${letter.state}`;
  if (!AGREES_WITH[state].history.includes(history)) yield `it is ${state}, and its history says ${history}`;
  if (saga?.isOpen && letter?.state !== 'parked') yield 'its saga has not ended';
  if (saga && !saga.isOpen && (saga.refunds > 1 || (state === 'succeeded' && saga.refunds === 0)))
    yield `its saga has refunded it ${saga.refunds} times`;
  if (!plan.options.onOutcome) return;
  const outcomes = [...heard.values()];
  if (!AGREES_WITH[state].outcome.includes(outcomes.at(-1))) yield `it is ${state}, and was last told otherwise`;
  // An outer attempt starts an inner call again that has failed with no dead letter.
  const final = plan.way === 'inner call' && plan.options.drops ? /succeeded|resolved/ : /succeeded|resolved|discarded/;
  if (outcomes.slice(0, -1).some((outcome) => final.test(outcome))) yield 'an outcome was taken back';
}

export function violationsOf(payment: Payment, account: Account): string[] {
  return [money, cancels, commands, accounts].flatMap((rule) => [...rule(payment, account)]);
}

/** All that a person needs in order to follow what happened. Times count from the start. */
export function storyOf({ plan, calls, fallbacksMs, deeds, outcomes, bank }: Payment, account: Account, sinceMs = 0) {
  const keys = [...new Set(calls.map(({ idempotencyKey }) => idempotencyKey))];
  const events = [
    ...calls.map(({ atMs, idempotencyKey, cents, reply, isInline }) => ({
      atMs,
      text: `${isInline ? 'inline ' : ''}call of ${cents} under key ${keys.indexOf(idempotencyKey)}: ${JSON.stringify(reply)}`,
    })),
    ...fallbacksMs.map((atMs) => ({ atMs, text: 'fallback' })),
    ...deeds.map(({ beganMs, endedMs = NaN, does, cents = '', refusedWith = 'resolved' }) => ({
      atMs: beganMs,
      text: `${does} ${cents}: ${refusedWith} at ${endedMs - sinceMs}`,
    })),
  ];
  return [
    JSON.stringify(plan),
    ...events.sort((a, b) => a.atMs - b.atMs).map(({ atMs, text }) => `${String(atMs - sinceMs).padStart(8)} ${text}`),
    JSON.stringify({ charges: bank.charges.map(({ cents }) => cents), outcomes: [...outcomes.values()], ...account }),
  ].join('\n');
}
