import { runIdOf } from 'dogged';
import fc from 'fast-check';
import { idempotencyKeyOf } from '../../../../core/runtime/ids';

const seeded = { seed: 1, numRuns: 300 };

test('different keys give different ids, and each fits Temporal', () => {
  const key = fc.string({ unit: 'binary', minLength: 1, maxLength: 400, size: 'max' });
  fc.assert(
    fc.property(key, (text) => {
      expect(Buffer.byteLength(`dlq/${runIdOf('n'.repeat(80), text)}~conflict-0123456789ab`)).toBeLessThanOrEqual(255);
      expect(runIdOf('n', text)).not.toBe(runIdOf('n', `${text} `));
    }),
    seeded,
  );
});

test('ids and idempotency keys stay as they were released', () => {
  expect(runIdOf('charge', '42')).toBe('charge/42');
  expect(runIdOf('charge', 'a\n')).toBe('charge/a_~0a38bb8c01ea01837592dae4c4108705');
  expect(idempotencyKeyOf('charge', { key: '42' })).toBe(
    'bd4d31e6dd9ccdc984e34625d398b792bb27caa0df16f343e49470ab8885e0b6',
  );
});
