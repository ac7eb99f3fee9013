import { randomBytes } from 'node:crypto';
import { batchStateOf, unpackStates } from '../../../../dist/core/run/lists/batch-state';

test('states that are cut to fit keep their doubt, their wait and the run that they have left for', () => {
  const states = Array.from({ length: 1000 }, (_, index) => {
    const error = { type: 'Error', message: randomBytes(600).toString('base64') };
    const attempts = [{ attempt: 1, startedAt: '2026-01-01T00:00:00.000Z', durationMs: 1, error }];
    return { progress: { count: 1, attempts, inDoubt: true }, dueAtMs: index, leftFor: `charge/${index}` };
  });
  const kept = unpackStates(batchStateOf(states))[7];
  expect(kept.progress.attempts[0].error.message.length).toBeLessThanOrEqual(300);
  expect(kept).toMatchObject({ progress: { count: 1, inDoubt: true }, dueAtMs: 7, leftFor: 'charge/7' });
});
