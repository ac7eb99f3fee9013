import type { TemporalConnection } from '../../client/connection/connection';
import { byTopic, Cluster, placeName, type Commit, type LogPlace, type TopicPartition } from '../kafka/cluster';
import { Topics } from '../topics';
import { blockedBy, openRecordsOf } from './blocked-keys';
import { readMetadata } from './commit-metadata';

// Where each partition begins: at its commit, or where its route's `from` says.

export interface PartitionStart {
  place: TopicPartition;
  last?: Commit;
  begins: LogPlace;
  sinceMs?: number;
  /** The blocked keys, where its commit has lost them. */
  blocked?: Map<string, string>;
}

interface Context {
  cluster: Cluster;
  groupId: string;
  topics: Topics;
  connection: TemporalConnection;
}

/**
 * `'latest'` is for a route's first start alone. A partition or topic that is made later has no commit either, and its
 * first records must not be passed over.
 */
async function latestFor({ cluster, groupId, topics }: Context, topic: string): Promise<Omit<PartitionStart, 'place'>> {
  const commits = await cluster.committed(groupId, await cluster.placesOf(topics.alongside(topic)));
  const sinceMs = Math.min(...commits.map(({ metadata }) => readMetadata(metadata)?.sinceMs ?? Infinity));
  if (sinceMs < Infinity) return { begins: sinceMs, sinceMs };
  return commits.length > 0 ? { begins: 'first' } : { begins: 'end', sinceMs: Date.now() };
}

export async function startsOf(context: Context, places: TopicPartition[]): Promise<PartitionStart[]> {
  const { cluster, groupId, topics, connection } = context;
  const commits = new Map((await cluster.committed(groupId, places)).map((commit) => [placeName(commit), commit]));
  const starts: PartitionStart[] = [];
  for (const { topic, partitions } of byTopic(places)) {
    const { from, ordered, routes } = topics.of(topic);
    const isNew = partitions.some((place) => !commits.has(placeName(place)));
    const beginning = from === 'end' && isNew ? await latestFor(context, topic) : { begins: from };
    const onTopic = partitions.map((place): PartitionStart => ({
      place,
      last: commits.get(placeName(place)),
      ...beginning,
    }));
    const bare = ordered ? onTopic.filter(({ last }) => last && !readMetadata(last.metadata)) : [];
    const operations = routes.map(({ operation }) => operation.name);
    const open = bare.length > 0 ? await openRecordsOf(connection, topic, operations) : [];
    for (const start of bare) start.blocked = start.last && blockedBy(open, groupId, start.last);
    starts.push(...onTopic);
  }
  return starts;
}
