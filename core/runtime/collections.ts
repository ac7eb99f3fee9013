// What Node 20 lacks for lists and streams.

/** In the order in which each group was first met. */
export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key) ?? [];
    group.push(item);
    groups.set(key, group);
  }
  return groups;
}

/** Reads a stream into a list, and stops reading at `limit`. */
export async function gathered<Item>(items: AsyncIterable<Item>, limit = Infinity): Promise<Item[]> {
  const all: Item[] = [];
  for await (const item of items) if (all.push(item) >= limit) break;
  return all;
}

/** Maps a stream in order, `size` at a time. */
export async function* mapConcurrently<From, To>(
  items: AsyncIterable<From> | Iterable<From>,
  size: number,
  map: (item: From) => Promise<To>,
): AsyncGenerator<To> {
  let batch: From[] = [];
  for await (const item of items) {
    if (batch.push(item) < size) continue;
    yield* await Promise.all(batch.map(map));
    batch = [];
  }
  yield* await Promise.all(batch.map(map));
}
