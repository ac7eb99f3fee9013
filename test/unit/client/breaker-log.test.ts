import { BREAKERS, holdsIn } from '../../../dist/client/pauses/breaker-log';

const about = { dogged: 1, breaker: 'bank' };
const hold = (untilMs, more) => ({
  ...about,
  hold: { breaker: 'bank', operations: ['charge'], why: 'outage', sinceMs: untilMs - 10, untilMs },
  ...more,
});
const claim = (id, atMs) => ({ ...about, claim: { id, atMs, untilMs: atMs + 50 } });
const stateAfter = (...changes) => holdsIn(changes).get('bank');

test('the first claim that is due has the probe, until it reports or its time is up', () => {
  const claims = [hold(100), claim('early', 99), claim('first', 101), claim('second', 100)];
  expect(stateAfter(...claims).claim.id).toBe('first');
  expect(stateAfter(...claims, claim('heir', 151)).claim.id).toBe('heir');
  expect(stateAfter(...claims, hold(200, { afterProbe: 'first' }), claim('late', 120))).toMatchObject({
    claim: undefined,
    hold: { sinceMs: 90, untilMs: 200 },
  });
});

test('a probe that works does not end a wait that the provider has asked for meanwhile', () => {
  expect(stateAfter(hold(100), { ...about, closedAtMs: 110 })).toEqual({ closedAtMs: 110 });
  expect(stateAfter(hold(100), hold(500), { ...about, closedAtMs: 110 }).hold.untilMs).toBe(500);
});

test('a log that is begun anew says the same, and junk is no change', () => {
  const changes = [hold(100), hold(90), claim('first', 101)];
  expect(holdsIn(BREAKERS.summaryOf(changes))).toEqual(holdsIn(changes));
  expect([null, about, { ...about, claim: 1 }, { ...about, hold: {} }].filter(BREAKERS.isChange)).toEqual([]);
});
