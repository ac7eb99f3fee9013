import { pause } from '../core/runtime/timers';
import { BridgeError } from './errors';
import { Cluster, placeName } from './kafka/cluster';
import type { Group } from './partitions/assignment';
import { readMetadata } from './partitions/commit-metadata';
import { Topics } from './topics';

// A replay reads a range again, as a consumer group of its own, whose commits say how far it has got and where it ends.

const LOOK_EVERY_MS = 300;

export function replayGroupOf(groupId: string, name: string): string {
  return `${groupId}.replay.${name}`;
}

export async function endsOfReplay(cluster: Cluster, topics: Topics): Promise<Map<string, string>> {
  const ends = new Map<string, string>();
  await cluster.retrying(async () => {
    for (const place of await cluster.placesOf(topics.names))
      ends.set(placeName(place), await cluster.offsetOf(place, topics.of(place.topic).rules[0].replay?.until ?? 'end'));
  });
  return ends;
}

/** In offsets, so records that are skipped, compacted away or aborted count too. */
export async function progressOfReplay(
  cluster: Cluster,
  groupId: string,
  topics: Topics,
): Promise<{ total: number; left: number }> {
  const [places, ends] = [await cluster.placesOf(topics.names), await endsOfReplay(cluster, topics)];
  const commits = new Map((await cluster.committed(groupId, places)).map((commit) => [placeName(commit), commit]));
  const progress = { total: 0, left: 0 };
  for (const place of places) {
    const commit = commits.get(placeName(place));
    const first = BigInt(await cluster.offsetOf(place, topics.of(place.topic).from));
    const end = BigInt(readMetadata(commit?.metadata ?? null)?.end ?? ends.get(placeName(place)) ?? 0);
    progress.total += Math.max(0, Number(end - first));
    progress.left += Math.max(0, Number(end - BigInt(commit?.offset ?? first)));
  }
  return progress;
}

export async function untilReplayed(
  { cluster, groupId, topics }: Pick<Group, 'cluster' | 'groupId' | 'topics'>,
  ending: AbortSignal,
): Promise<void> {
  for (; !ending.aborted; await pause(LOOK_EVERY_MS, ending)) {
    const progress = await progressOfReplay(cluster, groupId, topics).catch(() => undefined);
    if (progress?.left === 0) return;
  }
  throw new BridgeError(`${groupId} was stopped before its end; start it again under the same name to go on`);
}
