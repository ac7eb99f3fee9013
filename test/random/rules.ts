// What must hold of every key, once nothing more happens to it.
import type { Deed, Payment } from './payment';
import { FIRST_CENTS } from './plan';

/** What Dogged says of the key in the end. */
export interface Account {
  /** Absent where the key has had no run, as after an inline success. */
  status?: { state: string; value?: unknown; hasDoubt: boolean };
  letter?: { state: string; reason: string; inDoubt: boolean };
  history?: string;
  /** As its history has it. */
  isUndone?: boolean;
  /** The answers that are parked as `contradicted`: a value, or an error's message. */
  contradicted: string[];
  /** For a step of a saga that fails afterwards. */
  saga?: { isOpen: boolean; refunds: { cents: number; value: string }[]; isUndoParked: boolean };
  /** Temporal has deleted the key. The rest is as it stood just before, and is absent if that is not known for sure. */
  isGone?: boolean;
  /** The workflows that still have the address of a customer who has been erased in full. */
  leftOvers?: string[];
}

const isPaid = ({ status, letter }: Account) => status?.state === 'succeeded' || letter?.state === 'resolved';
const took = (deed: Deed) => deed.refusedWith === undefined;
const done = ({ deeds }: Payment, pattern: RegExp) => deeds.filter((deed) => pattern.test(deed.does) && took(deed));
const isByFallback = ({ idempotencyKey }) => idempotencyKey === 'fallback';
/** The customer has paid some other way, which nothing can prevent. */
const isByLink = ({ idempotencyKey }) => idempotencyKey === 'link';

/**
 * The manual's limits. A fallback and a forgotten key are guarded against doubts, and not against a charge that the shop's
 * own bug has hidden. Temporal never hears of an inline start that ends with no dead letter, so nor does the next;
 * and a second card knows nothing of an inline call that has yet to reach Temporal.
 */
function isBeyondDogged({ bank, plan: { options, way }, calls, deeds, wasFoundInline }: Payment): boolean {
  const hasPaidElsewhere = bank.charges.some(isByFallback);
  const inline = calls.filter(({ isInline }) => isInline);
  const hasEndedUnseen = hasPaidElsewhere || options.drops || wasFoundInline || inline.some(({ reply }) => reply.paid);
  // An inline start that meets a pause goes to Temporal with no call, and knows no more of the other than if it had made one.
  const hasOtherClick = way === 'double click' || deeds.some(({ does }) => does === 'start again');
  const isOtherClickPaused = inline.length === 1 && hasOtherClick && deeds.some(({ does }) => does === 'pause');
  const isTakenOver = deeds.some((deed) => deed.does === 'second card' && took(deed));
  const isUnguarded = hasPaidElsewhere || (options.forgets && !options.reconcile);
  return (
    (bank.hasHiddenCharge && isUnguarded) ||
    ((inline.length > 1 || isOtherClickPaused) && (hasEndedUnseen || isTakenOver))
  );
}

function* money(payment: Payment, account: Account) {
  const { bank, deeds, plan } = payment;
  const { status, letter } = account;
  const asked = [FIRST_CENTS, ...deeds.filter((deed) => took(deed) || deed.refusedWith === 'UndecidedError')];
  const amounts = asked.map((each) => (typeof each === 'number' ? each : each.cents));
  if (payment.calls.some(({ cents }) => !amounts.includes(cents))) yield 'a refused amount was sent to the bank';
  if (isPaid(account) && bank.charges.length === 0) yield 'it is reported paid, with no charge';
  if (isBeyondDogged(payment)) return;
  const charges = bank.charges.filter((charge) => !isByLink(charge));
  if (charges.length > 1) yield 'it was charged twice';
  const isToldOfDoubt = letter ? letter.inDoubt : status?.hasDoubt;
  const hasCharge = charges.some((charge) => !isByFallback(charge)) && !bank.hasHiddenCharge;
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
  if (done(payment, /^second card$/).length === 0 && done(payment, /^replace/).length > 0)
    if (calls.some(({ cents, isInline }) => cents === FIRST_CENTS && !isInline))
      yield 'a replaced amount was sent to the bank';
  for (const { beganMs, endedMs } of done(payment, /^(replace|second card)$/)) {
    const earlier = [FIRST_CENTS, ...payment.deeds.filter((deed) => deed.endedMs! < beganMs).map(({ cents }) => cents)];
    if (calls.some(({ atMs, cents, isInline }) => atMs > endedMs! && !isInline && earlier.includes(cents)))
      yield 'an earlier amount was sent after another had taken its place';
  }
  // The other click's doubt is parked anew, for a person to decide on.
  if (calls.filter(({ isInline }) => isInline).length > 1) return;
  for (const { endedMs } of done(payment, /^(bulk )?discard$/)) {
    if (calls.some(({ atMs, isInline }) => atMs > endedMs! && !isInline)) yield 'it went on after a discard';
    if (account.letter?.state === 'parked') yield 'it is parked again after a discard';
  }
}

/** No answer is dropped, and none that an earlier call explains is put before a person. */
function* answers({ deeds, plan, bank, calls, outcomes }: Payment, { status, contradicted }: Account) {
  const isDelivered = (deed: Deed) => took(deed) || deed.refusedWith === 'SettleConflictError';
  // A batch keeps no value to compare an answer with.
  const keepsValue = status?.value !== undefined || (plan.way !== 'batch' && plan.way !== 'import');
  for (const { does, value, refusedWith } of deeds.filter(isDelivered)) {
    if (does === 'paid' && keepsValue && status?.value !== value && !contradicted.includes(value!))
      yield `the payment ${value} is on record nowhere`;
    if (does === 'chargeback' && !(refusedWith && contradicted.includes('charged back')))
      yield 'a chargeback was not parked';
  }
  if (
    new Set(contradicted).size < contradicted.length &&
    contradicted.every((each) => each !== 'the card was declined')
  )
    yield 'one answer was parked twice';
  // A value that came after the key had failed or recovered was one then, whatever has been found since.
  const mayHaveEndedTwice =
    plan.options.drops || plan.options.recover || calls.filter(({ isInline }) => isInline).length > 1;
  if (status?.state === 'succeeded' && !mayHaveEndedTwice && contradicted.includes(status.value as string))
    yield 'its own value is parked as a contradiction';
  // Where one idempotency key has had two debits, or a person has closed it, a name does not say which has failed.
  const isClear =
    plan.habits.namesKeys && !plan.options.forgets && done({ deeds } as Payment, /^resolve$/).length === 0;
  if (isClear && !bank.charges.some(isByLink) && contradicted.includes('the card was declined'))
    yield "an earlier call's failure is parked as a contradiction";
  const told = [...outcomes.values()].filter((outcome) => outcome === 'contradicted').length;
  if (plan.options.onOutcome && told !== contradicted.length) yield `it was told of ${told} contradictions`;
}

function* undos({ bank }: Payment, { status, letter, saga, isUndone }: Account) {
  if (!saga || !status) return;
  const { isOpen, refunds, isUndoParked } = saga;
  if (isOpen) return letter?.state === 'parked' ? undefined : yield 'its saga has not ended';
  if (refunds.length !== (status.state === 'succeeded' ? 1 : 0))
    yield `its saga has refunded it ${refunds.length} times`;
  if (isUndone !== undefined && isUndone !== refunds.length > 0) yield 'its history is wrong about its undo';
  if (status.state === 'recovered' && letter?.state !== 'parked' && !isUndoParked)
    yield 'the undo of its fallback is not parked';
  // A patch under the old idempotency key leaves two inputs that a hidden charge may have had.
  for (const { cents, value } of bank.hasHiddenCharge ? [] : refunds) {
    const charge = bank.charges.find(({ id }) => id === value)!;
    if (!isByLink(charge) && !isByFallback(charge) && charge.cents !== cents)
      yield `${cents} was refunded of ${charge.cents}`;
  }
}

function* approvals(payment: Payment) {
  const { calls, deeds } = payment;
  if (done(payment, /^own approval$/).length > 0) yield 'its proposer has approved it';
  if (done(payment, /^withdrawn patch$/).length > 0) yield 'a proposal that was withdrawn has run';
  for (const proposal of done(payment, /^proposal$/)) {
    const { proposedCents } = proposal;
    const approval = deeds.find((deed) => deed.does === 'approval' && deed.proposedCents === proposedCents);
    const made = calls.filter(({ cents }) => cents === proposedCents);
    if (made.some(({ atMs }) => !approval || atMs < approval.beganMs)) yield 'a patch was sent before its approval';
    const isBetween = ({ beganMs, endedMs }: Deed) => beganMs > proposal.endedMs! && endedMs! <= approval!.beganMs;
    if (made.length > 0 && approval && done(payment, /^(cancel|redrive|patch|bulk|second card)/).some(isBetween))
      yield 'a proposal has run on an entry that had changed';
  }
}

/** The manual's 2 s, and the time from an attempt's beginning to its call. */
const PAUSE_HOLDS_AFTER_MS = 3500;

function* pauses(payment: Payment) {
  for (const pause of done(payment, /^pause$/)) {
    const resumes = payment.deeds.filter(({ does, endedMs }) => does === 'resume' && endedMs! >= pause.beganMs);
    const [fromMs, untilMs] = [
      pause.endedMs! + PAUSE_HOLDS_AFTER_MS,
      Math.min(...resumes.map(({ beganMs }) => beganMs)),
    ];
    if (payment.calls.some(({ atMs }) => atMs > fromMs && atMs < untilMs))
      yield 'it was called while its tenant was paused';
  }
}

function* erasures(payment: Payment, account: Account) {
  const { bank, calls } = payment;
  const hasTwoClicks = calls.filter(({ isInline }) => isInline).length > 1;
  // The other click's fallback runs in its own process, which knows nothing of the key.
  const fallbacksMs = hasTwoClicks ? [] : payment.fallbacksMs;
  const [erasure] = done(payment, /^erase$/).sort((a, b) => a.endedMs! - b.endedMs!);
  if (!erasure) return;
  if ([...calls.map(({ atMs }) => atMs), ...fallbacksMs].some((atMs) => atMs > erasure.endedMs!))
    yield 'it went on after its erasure';
  if (account.leftOvers?.length) yield `its address is still in ${account.leftOvers.join(', ')}`;
  if (account.letter?.state === 'parked') yield 'it was erased with its dead letter open';
  // A click whose call is under way as the key is erased is told so, and that is all that can be done.
  if (isBeyondDogged(payment) || hasTwoClicks) return;
  const charges = bank.charges.filter((charge) => !isByLink(charge));
  if (account.isGone && charges.length > 1) yield 'it was charged twice';
  const hasCharge = charges.some((charge) => !isByFallback(charge)) && !bank.hasHiddenCharge;
  if (hasCharge && account.status && !isPaid(account)) yield 'it was erased with a charge that nobody knew of';
}

/** For each state of its dead letter, or else of its run: what `history` and the last outcome may say. */
const AGREES_WITH = {
  succeeded: { history: ['succeeded', 'undone'], outcome: ['succeeded'] },
  recovered: { history: ['recovered'], outcome: ['recovered'] },
  failed: { history: ['failed', 'cancelled'], outcome: ['discarded'] },
  parked: { history: ['parked', 'recovered'], outcome: ['parked', 'recovered'] },
  resolved: { history: ['resolved', 'undone'], outcome: ['resolved'] },
  discarded: { history: ['discarded'], outcome: ['discarded'] },
};

function* accounts(payment: Payment, { status, letter, history }: Account) {
  const { plan, outcomes: heard } = payment;
  const state = letter?.state ?? status?.state;
  if (state === undefined) return;
  if (!AGREES_WITH[state]) return yield `it has not ended, and is ${state}`;
  if (letter && status && (letter.state === 'resolved') !== (status.state === 'succeeded'))
    yield `its run has ${status.state}, and its dead letter is ${letter.state}`;
  if (!AGREES_WITH[state].history.includes(history)) yield `it is ${state}, and its history says ${history}`;
  if (!plan.options.onOutcome) return;
  const outcomes = [...heard.values()].filter((outcome) => outcome !== 'contradicted');
  if (!AGREES_WITH[state].outcome.includes(outcomes.at(-1))) yield `it is ${state}, and was last told otherwise`;
  // An outer attempt starts an inner call again that has failed with no dead letter, and so does a second card.
  const mayRunAgain = plan.way === 'inner call' || payment.deeds.some(({ does }) => does === 'second card');
  const final = mayRunAgain && plan.options.drops ? /succeeded|resolved/ : /succeeded|resolved|discarded/;
  if (outcomes.slice(0, -1).some((outcome) => final.test(outcome))) yield 'an outcome was taken back';
}

export function violationsOf(payment: Payment, account: Account): string[] {
  const ofKept = account.isGone ? [] : [money, cancels, commands, answers, undos, accounts];
  return [...ofKept, approvals, pauses, erasures].flatMap((rule) => [...rule(payment, account)]);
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
