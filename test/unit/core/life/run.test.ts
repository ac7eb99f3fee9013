// Races that are too narrow for the random histories to meet in every run.
import { weigh, withCall, withFinding } from '../../../../dist/core/life/calls';
import { obey, refusalIfAnswered } from '../../../../dist/core/life/letter';
import { hurried, inboxOf, receive } from '../../../../dist/core/life/inbox';
import { afterMove, decide, endingAtClose, takeLate } from '../../../../dist/core/life/run';

const progress = { count: 1, attempts: [], calls: { are: 'refused' } };
const failed = (fields = {}) => ({ status: 'failed', reason: 'exhausted', park: true, progress, ...fields });
const paid = { type: 'settle', answer: { id: 'a', value: 'paid' } };
const cancel = { type: 'cancel', note: { id: 'c' } };
const calls = { type: 'calls', joined: { id: 'j', attempts: [], calls: { are: 'in-doubt', sinceMs: 0, lastMs: 0 } } };

const after = (commands, inbox = inboxOf({})) => commands.reduce((each, command) => receive(each, command, 0), inbox);

function handedOn(inbox) {
  const late = takeLate(inbox);
  return late ? [late.command.type, ...handedOn(late.inbox)] : [];
}

test('a value that came during the last attempt makes its failure no ending', () => {
  expect([afterMove(after([paid]), failed()).status, afterMove(after([]), failed()).status]).toEqual([
    'held',
    'failed',
  ]);
});

test('all that comes after the decision is handed on, and a cancel ends the hurry', () => {
  const { inbox } = decide(after([]), failed(), {}, true);
  expect(handedOn(hurried(after([paid, calls], inbox)))).toEqual(['calls', 'settle', 'retryNow']);
  expect(handedOn(hurried(after([cancel, paid], inbox)))).toEqual(['settle', 'cancel']);
});

test('a late cancel of a run with no dead letter is its reason', () => {
  const decision = decide(after([]), failed({ park: false }), {}, true);
  expect(endingAtClose(after([cancel], decision.inbox), decision).reason).toBe('cancelled');
});

test('a value that came during a fallback parks the run, and no discard gets ahead of it', () => {
  const { isParked, hasValueComing } = decide(after([paid]), failed({ status: 'recovered', park: false }), {}, true);
  const letter = { hasValueComing };
  expect([isParked, refusalIfAnswered('', letter, { action: 'discard' })?.code]).toEqual([true, 'busy']);
  expect(obey(letter, paid, 0)).toMatchObject({ action: 'resolve', value: 'paid' });
  expect(refusalIfAnswered('', letter, { action: 'discard' })).toBeUndefined();
});

test('a failure that reconcile has found is still to be reported, and its webhook then fails no later call', () => {
  const failed = withFinding(withCall({ are: 'none' }, { are: 'pending', sinceMs: 0, lastMs: 0 }, 10), 'failed', 5, 0);
  const underForgottenKey = withCall(failed, { are: 'unclear', sinceMs: 20, lastMs: 20 }, 10);
  expect(weigh(underForgottenKey, 'delivery', { tag: 'event', hasOwnId: true })).toBe('unsure');
});
