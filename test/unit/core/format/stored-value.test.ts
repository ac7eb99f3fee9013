import fc from 'fast-check';
import { decode, encode } from '../../../../core/format/values/stored-value';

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
