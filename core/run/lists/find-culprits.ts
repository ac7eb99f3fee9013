// A list that is refused is halved until the culprits stand alone, which takes under two calls for each item. But a table
// that has been renamed refuses every list in the same words, and then there is no culprit to find.

/** So many items must each fail alone, in those words, before the search gives up. */
const WITNESSES = 16;
/** A few bad rows are more likely than an outage, and cheap to try one by one. */
const LEAST_FOR_AN_OUTAGE = 9;

export interface Search<Item> {
  /** Makes the call, and notes its results. Gives what it threw where that may be one item's fault. */
  call(items: Item[]): Promise<Error | undefined>;
  /** Those that may still be called: halving can take long, and a pause, a cancel or a stop may come meanwhile. */
  stillFree(items: Item[]): Promise<Item[]>;
  /** It has failed alone. */
  blame(item: Item, error: Error): void;
}

/** Every call has failed with this error. */
export interface Outage {
  error: Error;
  calls: number;
}

/** One from each part of the list, since bad rows come in runs; at random, so that a retry tries others. */
function spreadOver<Item>(items: Item[], count: number): Item[] {
  if (items.length <= count) return items;
  const part = Math.floor(items.length / count);
  return Array.from({ length: count }, (_none, at) => items[at * part + Math.floor(Math.random() * part)] as Item);
}

/** Gives the outage, if that is what it has found. With `isKnownToWork`, the service has worked for others, so it is none. */
export async function findCulprits<Item>(
  all: Item[],
  search: Search<Item>,
  isKnownToWork: boolean,
): Promise<Outage | undefined> {
  const triedAlone = new Set<Item>();
  let suspected: Outage | undefined;
  let isRuledOut = isKnownToWork || all.length < LEAST_FOR_AN_OUTAGE;
  let found: Outage | undefined;

  const call = async (items: Item[]): Promise<boolean> => {
    const error = await search.call(items);
    suspected ??= error && { error, calls: 0 };
    isRuledOut ||= !error || String(error) !== String(suspected?.error);
    if (suspected) suspected.calls++;
    const [only] = items;
    if (only !== undefined && items.length === 1) {
      triedAlone.add(only);
      if (error) search.blame(only, error);
    }
    return error === undefined;
  };

  const hearWitnesses = async (): Promise<void> => {
    const untried = all.filter((item) => !triedAlone.has(item));
    for (const witness of spreadOver(untried, WITNESSES - triedAlone.size)) {
      if (isRuledOut) return;
      if ((await search.stillFree([witness])).length > 0) await call([witness]);
      else isRuledOut = true;
    }
    if (!isRuledOut) found = suspected;
  };

  const halve = async (items: Item[]): Promise<void> => {
    if (items.length === 0 || (await call(items))) return;
    if (items.length === 1) return isRuledOut || triedAlone.size < 2 ? undefined : hearWitnesses();
    const middle = Math.ceil(items.length / 2);
    for (const half of [items.slice(0, middle), items.slice(middle)]) {
      if (found) return;
      await halve(await search.stillFree(half.filter((item) => !triedAlone.has(item))));
    }
  };

  await halve(all);
  return found;
}
