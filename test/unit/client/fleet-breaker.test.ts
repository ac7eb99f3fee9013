import { holdsIn } from '../../../dist/client/pauses/breaker-log';
import { FleetBreaker } from '../../../dist/client/pauses/fleet-breaker';
import { Breaker, readBreaker } from '../../../dist/core/operation/flow/breaker';

test('once a probe has worked, the share of calls that go through rises over one openFor', () => {
  const own = new Breaker(readBreaker('breaker', 'bank', { shared: true, openFor: 1000 }));
  const fleet = new FleetBreaker(own, { state: holdsIn([{ dogged: 1, breaker: 'bank', closedAtMs: 5000 }]) });
  const draws = Array.from({ length: 100 }, (_each, index) => (index + 0.5) / 100);
  const random = jest.spyOn(Math, 'random');
  const admittedAt = (nowMs) =>
    draws.filter((draw) => (random.mockReturnValue(draw), fleet.admit(nowMs) === 'call')).length;
  expect([5000, 5250, 5500, 6000].map(admittedAt)).toEqual([10, 25, 50, 100]);
  random.mockRestore();
});
