import { weigh, withCall } from '../../../../dist/core/life/calls';
import { gate } from '../../../../dist/core/life/gate';

const WISHES = ['call', 'new-key', 'recover', 'discard', 'discard-unseen'];
const [LAG_MS, LIFETIME_MS] = [100, 1000];

/** Each is `[hasReconcile, now, when reconcile found nothing]`, for a call at 0. */
const OCCASIONS = {
  'no reconcile': [false, 10],
  'no reconcile, past keyLifetime': [false, LIFETIME_MS],
  'reconcile not asked': [true, 10],
  'reconcile not asked, past keyLifetime': [true, LIFETIME_MS],
  'reconcile asked too soon': [true, LAG_MS - 1, LAG_MS - 1],
  'reconcile asked after its lag': [true, LAG_MS, LAG_MS],
  'reconcile asked, past keyLifetime': [true, LIFETIME_MS, LIFETIME_MS],
};

test.each([
  ['refused', 'reconcile not asked, past keyLifetime', 'yes yes yes yes yes'],
  ['unclear', 'no reconcile', 'yes old-key yes yes yes'],
  ['unclear', 'reconcile not asked', 'yes ask yes yes yes'],
  ['unclear', 'reconcile not asked, past keyLifetime', 'ask ask yes yes yes'],
  ['unclear', 'reconcile asked too soon', 'yes wait yes yes yes'],
  ['unclear', 'reconcile asked after its lag', 'yes yes yes yes yes'],
  ['in-doubt', 'no reconcile', 'yes refuse yes yes refuse'],
  ['in-doubt', 'no reconcile, past keyLifetime', 'refuse refuse yes yes refuse'],
  ['in-doubt', 'reconcile not asked', 'ask ask ask ask ask'],
  ['in-doubt', 'reconcile asked too soon', 'yes wait wait wait wait'],
  ['in-doubt', 'reconcile asked, past keyLifetime', 'yes yes yes yes yes'],
  ['pending', 'no reconcile', 'yes refuse refuse yes refuse'],
  ['pending', 'reconcile not asked', 'ask ask ask ask ask'],
  ['pending', 'reconcile asked after its lag', 'yes refuse refuse yes refuse'],
  ['pending', 'reconcile asked, past keyLifetime', 'refuse refuse refuse yes refuse'],
  ['done', 'reconcile asked after its lag', 'refuse refuse refuse yes refuse'],
])('%s, with %s', (are, occasion, verdicts) => {
  const [hasReconcile, nowMs, askedAtMs] = OCCASIONS[occasion];
  const calls = are === 'refused' || are === 'done' ? { are } : { are, sinceMs: 0, lastMs: 0 };
  const terms = { hasReconcile, lagMs: LAG_MS, keyLifetimeMs: LIFETIME_MS };
  expect(WISHES.map((wish) => gate(calls, wish, terms, nowMs, askedAtMs).is).join(' ')).toBe(verdicts);
});

test('a key that may be forgotten before reconcile could know is not used until that knows', () => {
  const terms = { hasReconcile: true, lagMs: 1000, keyLifetimeMs: 100 };
  expect(gate({ are: 'in-doubt', sinceMs: 0, lastMs: 0 }, 'call', terms, 200, 200)).toEqual({
    is: 'wait',
    waitMs: 800,
  });
});

test.each([
  [['unclear', 'refused'], 'refused'],
  [['unclear', 'turned-away'], 'unclear'],
  [['refused', 'unclear'], 'unclear'],
  [['in-doubt', 'refused'], 'in-doubt'],
  [['pending', 'in-doubt', 'refused'], 'pending'],
])('calls that are %j leave the record %s', (shown, are) => {
  const calls = shown.reduce((record, each) => withCall(record, { are: each, sinceMs: 0, lastMs: 0 }), { are: 'none' });
  expect(calls.are).toBe(are);
});

test.each([
  [LIFETIME_MS - 1, 'latest'],
  [LIFETIME_MS, 'unsure'],
])('after a decline at 0 and a pending call at %i, a failure webhook is %s', (atMs, weight) => {
  const declined = withCall({ are: 'none' }, { are: 'refused', sinceMs: 0, lastMs: 0 }, LIFETIME_MS);
  const pending = withCall(declined, { are: 'pending', sinceMs: atMs, lastMs: atMs }, LIFETIME_MS);
  expect(weigh(pending, 'a delivery', { tag: 'an event' })).toBe(weight);
});
