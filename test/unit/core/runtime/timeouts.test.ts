import { AsyncLocalStorage } from 'node:async_hooks';
import fc from 'fast-check';
import { startTimeout } from '../../../../core/runtime/timeouts';

afterEach(() => jest.useRealTimers());

test('however timeouts begin and are cancelled, each fires once and on time, and no timer is left', () => {
  jest.useFakeTimers();
  const step = fc.record({
    afterMs: fc.nat(30),
    lengthMs: fc.constantFrom(10, 25, 40),
    cancels: fc.option(fc.nat(20)),
  });
  fc.assert(
    fc.property(fc.array(step, { maxLength: 40 }), (steps) => {
      const all = [];
      for (const { afterMs, lengthMs, cancels } of steps) {
        jest.advanceTimersByTime(afterMs);
        const own = { expected: [Date.now() + lengthMs], fired: [] };
        all.push(Object.assign(own, { timeout: startTimeout(lengthMs, () => own.fired.push(Date.now())) }));
        const other = all[cancels];
        if (other?.fired.length === 0) other.expected = [];
        other?.timeout.cancel();
      }
      const isAnyOpen = all.some(({ expected, fired }) => expected.length > fired.length);
      expect(jest.getTimerCount() > 0).toBe(isAnyOpen);
      jest.advanceTimersByTime(40);
      expect(all.map(({ fired }) => fired)).toEqual(all.map(({ expected }) => expected));
      expect(jest.getTimerCount()).toBe(0);
    }),
    { seed: 1, numRuns: 200 },
  );
});

test("one call's timeout does not fire in the async context of another", async () => {
  const request = new AsyncLocalStorage();
  const seenBy = (name) =>
    request.run(name, () => new Promise((resolve) => startTimeout(5, () => resolve(request.getStore()))));
  expect(await Promise.all(['first', 'second'].map(seenBy))).toEqual([undefined, undefined]);
});
