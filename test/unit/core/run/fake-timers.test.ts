// No worker may run in this file: its loops would take to the fake timers too, and never let them run out.
import { retry } from 'dogged';
import { simulate } from 'dogged/testing';
import { failing, operation } from '../../../support/temporal';

describe("under jest's fake timers", () => {
  beforeEach(() => jest.useFakeTimers());
  afterEach(() => jest.useRealTimers());

  test('retry waits on them', async () => {
    const call = jest.fn(({ attempt }) => (attempt < 3 ? failing()() : 'paid'));
    const result = retry(call, { delay: '1h' });
    await jest.advanceTimersByTimeAsync(3_600_000);
    expect(call).toHaveBeenCalledTimes(2);
    await jest.runAllTimersAsync();
    expect(await result).toBe('paid');
  });

  test('simulate needs none', async () => {
    expect((await simulate(operation({ run: failing() }), { id: 'a' })).waits).toEqual([10, 10]);
  });
});
