import { jest } from '@jest/globals';
import { TenantSlots } from '../../../dist/activities/tenant-slots';
import { Breaker, readBreaker } from '../../../dist/core/operation/flow/breaker';

const TENANTS = 100_000;

test('100,000 tenants leave no lane behind, and a bounded number of breakers', () => {
  const slots = new TenantSlots(() => undefined);
  const breaker = new Breaker(readBreaker('breaker', 'hook', { perTenant: true, minCalls: 1 }));
  breaker.of('down').record('call', 'failed', 0);
  for (let index = 0; index < TENANTS; index++) {
    slots.take(`t${index}`, { most: 1 }, `run-${index}`).giveBack();
    breaker.of(`t${index}`).record('call', 'succeeded', 0);
    // A tenant that is down keeps asking.
    if (index % 1000 === 0) expect(breaker.of('down').state).toBe('open');
  }
  expect([slots.lanes.size, breaker.ofTenants.size, breaker.tenantsOpen]).toEqual([0, 10_000, 1]);
});

test('while its breaker is open one run is woken for each probe, and the rest once it has closed', () => {
  jest.useFakeTimers();
  const [woken, breaker] = [[], { state: 'open', probeAtMs: Date.now() + 10_000 }];
  const slots = new TenantSlots((id) => woken.push(id));
  for (let index = 0; index < 30; index++) {
    const slot = slots.take('down', { most: Infinity, breaker }, `run-${index}`);
    slot.queueUp();
    slot.giveBack();
  }
  jest.advanceTimersByTime(9999);
  expect(woken).toEqual([]);
  jest.advanceTimersByTime(1);
  const probe = slots.take('down', { most: Infinity, breaker }, woken[0]);
  breaker.state = 'probing';
  jest.advanceTimersByTime(5000);
  expect(woken).toEqual(['run-0']);
  breaker.state = 'closed';
  probe.giveBack();
  jest.advanceTimersByTime(1500);
  expect([woken.length, slots.lanes.size]).toEqual([30, 0]);
  jest.useRealTimers();
});

test('runs are woken in the order in which they came, and only so many are remembered', () => {
  jest.useFakeTimers();
  const woken = [];
  const slots = new TenantSlots((id) => woken.push(id));
  const slot = slots.take('hangs', { most: 1 }, 'first');
  for (let index = 0; index < TENANTS; index++) slots.take('hangs', { most: 1 }, `run-${index}`);
  slot.giveBack();
  expect(woken).toEqual(['run-0']);
  // None comes, as when each has gone to another worker.
  jest.runAllTimers();
  expect([woken.length, woken[1], slots.lanes.size]).toEqual([20_000, 'run-1', 0]);
  jest.useRealTimers();
});
