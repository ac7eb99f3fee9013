import { placeName, type Cluster, type TopicPartition } from '../kafka/cluster';

/**
 * How far a group is behind on one partition.
 *
 * @example
 * const behind = (await bridge.lag()).reduce((sum, { lag }) => sum + lag, 0);
 */
export interface Lag {
  topic: string;
  partition: number;
  /** Records after the committed offset. */
  lag: number;
}

/** Reads a group's lag. A partition whose leader does not answer counts as it last did, so it hides no other's. */
export function lagReader(cluster: Cluster, groupId: string, topics: () => string[]): () => Promise<Lag[]> {
  const ranges = new Map<string, { first: bigint; end: bigint }>();
  const readRanges = async (leader: number, places: TopicPartition[]): Promise<void> => {
    const firsts = await cluster.offsetsOn(leader, places, 'first');
    const ends = await cluster.offsetsOn(leader, places, 'end');
    places.forEach((place, index) => {
      const [first, end] = [firsts[index], ends[index]];
      if (typeof first !== 'string') throw first;
      if (typeof end !== 'string') throw end;
      ranges.set(placeName(place), { first: BigInt(first), end: BigInt(end) });
    });
  };
  return async () => {
    const places = await cluster.placesOf(topics());
    const committed = new Map(
      (await cluster.committed(groupId, places)).map((commit) => [placeName(commit), BigInt(commit.offset)]),
    );
    const leaders = [...new Set(places.map(({ leader }) => leader))];
    await Promise.allSettled(
      leaders.map((leader) =>
        readRanges(
          leader,
          places.filter((place) => place.leader === leader),
        ),
      ),
    );
    return places.flatMap(({ topic, partition }) => {
      const range = ranges.get(placeName({ topic, partition }));
      if (!range) return [];
      const offset = committed.get(placeName({ topic, partition })) ?? range.first;
      return { topic, partition, lag: Math.max(0, Number(range.end - (offset > range.first ? offset : range.first))) };
    });
  };
}
