// Which member of a group reads which partition.
import { AssignerProtocol } from 'kafkajs';
import { byTopic, type TopicPartition } from './cluster';

/** Kafka admits to a group only those who name its protocol, so a rolling deploy needs this to stay as it is. */
export const PROTOCOL = 'RoundRobinAssigner';

/** In an assignment: every member keeps its partitions through a rebalance, and none is given one that another still has. */
const COOPERATIVE = Buffer.from('dogged, cooperative');

export interface Member {
  memberId: string;
  /** For each topic that it reads, the count of partitions. */
  counts: Record<string, number>;
  /** The partitions that it is still reading or finishing. */
  owned: Record<string, number[]>;
}

/** The counts are part of it so that a topic that gains partitions makes the group rebalance. */
export function encodeMember(counts: Record<string, number>, owned: TopicPartition[]): Buffer {
  const userData = Buffer.from(JSON.stringify({ dogged: 1, counts, owned: partitionsByTopic(owned) }));
  return AssignerProtocol.MemberMetadata.encode({ version: 0, topics: Object.keys(counts), userData });
}

/** A consumer that is no bridge counts as reading nothing, so that it can take no event from the routes. */
export function decodeMember({ memberId, memberMetadata }: { memberId: string; memberMetadata: Buffer }): Member {
  const text = AssignerProtocol.MemberMetadata.decode(memberMetadata)?.userData.toString() ?? '';
  const { counts = {}, owned = {} }: Partial<Member> = text.startsWith('{"dogged":') ? JSON.parse(text) : {};
  return { memberId, counts, owned };
}

function partitionsByTopic(places: TopicPartition[]): Record<string, number[]> {
  const assignment = Object.create(null) as Record<string, number[]>;
  for (const { topic, partition } of places) {
    assignment[topic] ??= [];
    assignment[topic].push(partition);
  }
  return assignment;
}

export function encodeAssignment(places: TopicPartition[]): Buffer {
  const assignment = partitionsByTopic(places);
  return AssignerProtocol.MemberAssignment.encode({ version: 0, assignment, userData: COOPERATIVE });
}

/** `undefined` if no bridge made it. Such a leader may leave partitions unread, or give one to two readers. */
export function decodeAssignment(bytes: Buffer): TopicPartition[] | undefined {
  const decoded = AssignerProtocol.MemberAssignment.decode(bytes);
  if (!decoded?.userData.equals(COOPERATIVE)) return undefined;
  return Object.entries(decoded.assignment).flatMap(([topic, partitions]) =>
    partitions.map((partition) => ({ topic, partition })),
  );
}

/** Every partition that any of the members knows of, in one order for all of them. */
function placesKnownTo(members: Member[]): TopicPartition[] {
  const counts = new Map<string, number>();
  for (const [topic, count] of members.flatMap((member) => Object.entries(member.counts))) {
    counts.set(topic, Math.max(count, counts.get(topic) ?? 0));
  }
  const topics = [...counts.keys()].sort();
  return topics.flatMap((topic) =>
    Array.from({ length: counts.get(topic) ?? 0 }, (_, partition) => ({ topic, partition })),
  );
}

function owns({ owned }: Member, { topic, partition }: TopicPartition): boolean {
  return Object.hasOwn(owned, topic) && owned[topic]?.includes(partition) === true;
}

/**
 * Shares each topic evenly among the members that read it, and leaves with each as many of its own as it can. A partition
 * that is to move goes to nobody this time: its owner finishes it and joins again, and only then is it given.
 */
export function assign(members: Member[]): Map<string, TopicPartition[]> {
  const shares = new Map(members.map((member): [Member, TopicPartition[]] => [member, []]));
  const sizeOf = (member: Member): number => shares.get(member)?.length ?? 0;
  for (const { topic, partitions } of byTopic(placesKnownTo(members))) {
    const ownedCount = (member: Member): number => partitions.filter((place) => owns(member, place)).length;
    const readers = members.filter(({ counts }) => Object.hasOwn(counts, topic));
    // The first ones get one more, where the partitions do not come out even.
    readers.sort(
      (a, b) => sizeOf(a) - sizeOf(b) || ownedCount(b) - ownedCount(a) || (a.memberId < b.memberId ? -1 : 1),
    );
    const left = new Set(partitions);
    const room = new Map(
      readers.map((member, index) => [member, Math.ceil((partitions.length - index) / readers.length)]),
    );
    const give = (member: Member, wanted: TopicPartition[]): void => {
      const given = wanted.slice(0, room.get(member));
      for (const place of given) left.delete(place);
      room.set(member, (room.get(member) ?? 0) - given.length);
      shares.get(member)?.push(...given);
    };
    for (const member of readers)
      give(
        member,
        [...left].filter((place) => owns(member, place)),
      );
    for (const member of readers) give(member, [...left]);
  }
  const isFreeFor = (member: Member, place: TopicPartition): boolean =>
    !members.some((other) => other !== member && owns(other, place));
  return new Map(
    [...shares].map(([member, share]) => [member.memberId, share.filter((place) => isFreeFor(member, place))]),
  );
}
