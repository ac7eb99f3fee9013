import { BloomFilter } from '../../../../bridge/records/bloom-filter';

test('the filter forgets none of a million keys, and takes few others for them', () => {
  const filter = new BloomFilter();
  const count = (prefix, size) =>
    Array.from({ length: size }, (_, index) => filter.mayHave(`${prefix}${index}`, 7)).filter(Boolean).length;
  for (let index = 0; index < 1_000_000; index++) filter.add(`order-${index}`, 7);
  expect(count('order-', 1_000_000)).toBe(1_000_000);
  expect(count('other-', 100_000)).toBeLessThan(50);
});
