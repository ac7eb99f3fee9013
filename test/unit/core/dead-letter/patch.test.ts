import fc from 'fast-check';
import { applyChange, applySteps, stepsBetween } from '../../../../core/dead-letter/patch';

const seeded = { seed: 1, numRuns: 300 };
const stored = (value) => JSON.parse(JSON.stringify(value));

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
