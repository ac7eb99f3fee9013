import { groupOf } from '../../../../core/dead-letter/grouping';

test.each([
  ['order 1042 of 19.99 timed out after 30s', 'order <n> of <n> timed out after <n>'],
  ['no account 3f2b8c1e-9a4d-4e6f-8b7a-1c2d3e4f5a6b for a@example.com', 'no account <id> for <email>'],
  ['ch_3MmlLrLkdIwHu7ix declined at 2026-03-01T10:00:00Z', '<id> declined at <time>'],
])('%s is grouped as %s', (message, pattern) => {
  expect(groupOf('charge', '1', { type: 'Error', message }).pattern).toBe(pattern);
});

test('a long word, such as a token, is read once and not from each of its letters', () => {
  const message = `refused ${'ab12'.repeat(500_000)} for a@example.com`;
  expect(groupOf('charge', '1', { type: 'Error', message }).pattern).toBe('refused <id> for <email>');
});
