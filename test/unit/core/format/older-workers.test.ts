import { withAttemptGuard, withGuard, withoutAttemptGuard, withoutGuard } from '../../../../core/format/older-workers';
import { isName } from '../../../../core/operation/operation';

const expiring = { count: 0, attempts: [], expiresAtMs: 5000 };
const parked = (option) => ({ ending: { park: true, error: { message: expect.stringContaining(`"${option}"`) } } });

// Every release ends a start that has a key and an ending, waits until `notBeforeMs`, and asks about a doubt.
test.each([
  ['expires', { key: 'a', progress: expiring }, { key: 'a', ...parked('expires') }],
  ['expires and no key', { progress: expiring }, { key: 'charge/id', ...parked('expires') }],
  ['a delay and no key', { startAtMs: 5000 }, { key: 'charge/id', ...parked('delay') }],
  ['a delay', { key: 'a', startAtMs: 5000 }, { notBeforeMs: 5000 }],
  ['fastStart', { key: 'a', fast: true, progress: { count: 0, attempts: [] } }, { progress: { inDoubt: true } }],
])(
  'a start with %s makes an older worker do the safe thing, and is whole again for this one',
  (_title, start, seen) => {
    const stored = JSON.parse(JSON.stringify(withGuard(start, 'charge/id')));
    expect(stored).toMatchObject(seen);
    expect(withoutGuard(stored)).toEqual(start);
  },
);

test('an attempt of a run that expires names no operation that an older worker could know', () => {
  const request = { operation: 'charge', progress: expiring };
  expect(isName(withAttemptGuard(request).operation)).toBe(false);
  expect(withoutAttemptGuard(withAttemptGuard(request))).toEqual(request);
  expect(withAttemptGuard({ ...request, progress: { count: 0, attempts: [] } }).operation).toBe('charge');
});
