import { withoutAttemptGuard, withoutGuard } from '../../../../core/format/stored/guards';

const untried = { count: 0, attempts: [] };
const expiring = { ...untried, expiresAtMs: 5000 };
const ending = { status: 'failed', park: true, error: { type: 'WorkerTooOldError' } };

test.each([
  ['expires', { key: 'a', progress: expiring }, { guard: 'ending', ending }],
  ['expires and no key', { progress: expiring }, { guard: 'ending-and-key', key: 'charge/id', ending }],
  ['a delay and no key', { startAtMs: 5000 }, { guard: 'ending-and-key', key: 'charge/id', ending }],
  ['a delay', { key: 'a', startAtMs: 5000 }, { guard: 'wait', notBeforeMs: 5000 }],
  [
    'fastStart',
    { key: 'a', fast: true, progress: untried },
    { guard: 'doubt', progress: { ...untried, inDoubt: true } },
  ],
])('a stored start with %s is read without its guard', (_title, start, guard) => {
  expect(withoutGuard({ ...start, ...guard })).toEqual(start);
});

test.each(['charge', 'charge with "expires"'])('a stored attempt of %s is one of charge', (operation) => {
  expect(withoutAttemptGuard({ operation, progress: expiring })).toEqual({ operation: 'charge', progress: expiring });
});
