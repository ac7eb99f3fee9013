import { aloneIfSuspect } from '../../../dist/activities/suspects';

const suspect = {
  progress: { count: 1, attempts: [{ error: { type: 'WorkerLostError' } }] },
  policy: { schedule: { maxAttempts: 2 } },
};

beforeAll(() => jest.useFakeTimers());
afterAll(() => jest.useRealTimers());

test('a suspect is not called while others are still being handed back, and they return a second apart', async () => {
  const [call, otherCall] = [jest.fn(async () => Date.now()), jest.fn()];
  const called = aloneIfSuspect(suspect, call);
  const returnsAtMs = [];
  for (let others = 0; others < 5; others++) {
    await jest.advanceTimersByTimeAsync(200);
    const { waitMs } = await aloneIfSuspect(suspect, otherCall);
    returnsAtMs.push(Date.now() + waitMs);
  }
  await jest.advanceTimersByTimeAsync(299);
  expect(call).not.toHaveBeenCalled();
  await jest.advanceTimersByTimeAsync(1);
  const calledAtMs = await called;
  expect(returnsAtMs.map((atMs) => atMs - calledAtMs)).toEqual([1200, 2200, 3200, 4200, 5200]);
  expect(otherCall).not.toHaveBeenCalled();
});

test('a slow call keeps the others out for two seconds, and no longer', async () => {
  void aloneIfSuspect(suspect, () => new Promise(() => undefined));
  await jest.advanceTimersByTimeAsync(300 + 1999);
  expect(await aloneIfSuspect(suspect, async () => 'called')).toMatchObject({ status: 'held' });
  await jest.advanceTimersByTimeAsync(1);
  const next = aloneIfSuspect(suspect, async () => 'called');
  await jest.advanceTimersByTimeAsync(300);
  expect(await next).toBe('called');
});
