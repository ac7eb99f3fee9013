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
