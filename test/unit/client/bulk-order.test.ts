import fc from 'fast-check';
import { turnsOf } from '../../../dist/client/dead-letters/bulk-order';

const entry = fc.record({ id: fc.constantFrom(...'pqrs'), tag: fc.constantFrom(...'abcde'), offset: fc.nat(500) });

test("a bulk redrive's turns have each entry once, each key's in order, and no two of one key together", () => {
  const property = fc.property(
    fc.uniqueArray(entry, { selector: ({ offset }) => offset, size: 'medium' }),
    (entries) => {
      const turns = [...turnsOf(entries.map((each) => ({ ...each })))];
      for (const turn of turns) {
        expect(new Set(turn.map(({ id }) => id)).size).toBe(1);
        expect(new Set(turn.map(({ tag }) => tag)).size).toBe(turn.length);
      }
      const offsetsOf = (all, tag) => all.filter((each) => each.tag === tag).map(({ offset }) => offset);
      for (const tag of 'abcde')
        expect(offsetsOf(turns.flat(), tag)).toEqual(offsetsOf(entries, tag).sort((a, b) => a - b));
    },
  );
  fc.assert(property, { seed: 1 });
});
