import { readEvents, runIdOf } from 'dogged';
import fc from 'fast-check';
import { groupOf } from '../../../core/dead-letter/grouping';
import { idempotencyKeyOf } from '../../../core/runtime/identity';
import { applyChange, applySteps, stepsBetween } from '../../../core/dead-letter/patch';
import { decode, encode } from '../../../core/format/wire';
import { scratchFile } from '../../support/processes';

const seeded = { seed: 1, numRuns: 300 };
const stored = (value) => JSON.parse(JSON.stringify(value));

test('JSON, dates, bigints and bytes come back from storage as they went in', () => {
  const leaf = fc.oneof(
    fc.string({ unit: 'binary' }),
    fc.integer(),
    fc.bigInt(),
    fc.date({ noInvalidDate: true }),
    fc.uint8Array(),
    fc.constant(null),
  );
  const field = fc.oneof(fc.string(), fc.constantFrom('$dogged', 'value'));
  const { value } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      leaf,
      fc.array(tie('value'), { maxLength: 4 }),
      fc.dictionary(field, tie('value'), { maxKeys: 4, noNullPrototype: true }),
    ),
  }));
  fc.assert(
    fc.property(value, (given) => void expect(decode(stored(encode(given, 'input')))).toEqual(given)),
    seeded,
  );
});

test('the stored difference of two inputs turns the first into the second', () => {
  const json = fc.jsonValue({ maxDepth: 3 }).map(stored);
  fc.assert(
    fc.property(
      json,
      json,
      (before, after) => void expect(applySteps(before, stepsBetween(before, after))).toEqual(after),
    ),
    seeded,
  );
});

test('no patch reaches a prototype', () => {
  applyChange({}, { patch: JSON.parse('{"__proto__":{"polluted":1}}') });
  expect(() => applySteps({}, [{ op: 'add', path: '/__proto__/polluted', value: 1 }])).toThrow('cannot reach');
  expect({}.polluted).toBeUndefined();
});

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

test.each([
  ['order 1042 of 19.99 timed out after 30s', 'order <n> of <n> timed out after <n>'],
  ['no account 3f2b8c1e-9a4d-4e6f-8b7a-1c2d3e4f5a6b for a@example.com', 'no account <id> for <email>'],
  ['ch_3MmlLrLkdIwHu7ix declined at 2026-03-01T10:00:00Z', '<id> declined at <time>'],
])('%s is grouped as %s', (message, pattern) => {
  expect(groupOf('charge', '1', { type: 'Error', message }).pattern).toBe(pattern);
});

describe('a file of events', () => {
  const lines = '{"id":"zoë"}\n{"id":"b","n":9007199254740993}\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['a byte-order mark', `\ufeff${lines}`],
    ['CRLF and blank lines', `\r\n${lines.replaceAll('\n', '\r\n  \r\n')}`],
    ['UTF-16LE', utf16(`\ufeff${lines}`)],
    ['UTF-16BE with no mark', utf16(lines).swap16()],
    ['an indented array', `[\n  ${lines.trim().replace('\n', ',\n  ')}\n]`],
  ])('reads the same with %s', (_form, content) => {
    expect(readEvents(scratchFile('events', content)).map(({ value }) => value)).toEqual([
      { id: 'zoë' },
      { id: 'b', n: 9007199254740993n },
    ]);
  });

  test.each([
    ['cut-off JSON', `${lines}\n{"id":\n{"id":"c"}`, 'line 4, is not valid JSON'],
    ['Latin-1', Buffer.from(`{}\n${lines}`, 'latin1'), 'line 2, is not UTF-8'],
    ['a comma too many', '[{},\n{},\n]', 'line 3, has a comma'],
    ['deep nesting', `{}\n${'['.repeat(100)}${']'.repeat(100)}`, 'line 2, is nested deeper'],
  ])('names the line of %s', (_form, content, message) => {
    expect(() => readEvents(scratchFile('events', content))).toThrow(message);
  });
});
