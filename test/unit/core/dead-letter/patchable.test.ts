import { changesOutside } from '../../../../dist/core/dead-letter/patch';

const DATE = { $dogged: 'date', value: '2027-01-01T00:00:00.000Z' };

test.each([
  ['a named field', ['a'], { a: 1, b: 1 }, { a: 2, b: 1 }, []],
  ['all under a named field', ['a'], { a: { b: [1] } }, { a: 'none' }, []],
  ['a field whose name only begins so', ['a'], { ab: 1 }, { ab: 2 }, ['ab']],
  ['a field with a dot in its name', ['a.b'], { 'a.b': 1 }, { 'a.b': 2 }, ['a.b']],
  ['a field whose parent is new', ['a.b'], {}, { a: { b: 1 } }, []],
  ['a new parent with more in it', ['a.b'], {}, { a: { b: 1, c: 1 } }, ['a.c']],
  ['a parent that becomes null', ['a.b'], { a: { b: 1 } }, { a: null }, ['a']],
  ['a field of each row', ['rows.*.sku'], { rows: [{ sku: 1, n: 1 }] }, { rows: [{ sku: 2, n: 2 }] }, ['rows.0.n']],
  ['a new row', ['rows.*.sku'], { rows: [] }, { rows: [{ sku: 1 }] }, ['rows']],
  ['the inside of a Date', ['at.value'], { at: DATE }, { at: { ...DATE, value: 'other' } }, ['at']],
  ['__proto__', ['a'], {}, JSON.parse('{"__proto__":{"a":1}}'), ['__proto__']],
  ['anything, where nothing is patchable', [], { a: 1 }, { a: 2 }, ['']],
  ['a whole input, where none could be read', ['a'], undefined, { a: 1 }, ['']],
])('a change to %s', (_what, patchable, before, after, refused) => {
  expect(changesOutside(patchable, before, after)).toEqual(refused);
});
