// Which member of a group reads which partition. The protocol is kafkajs's own, so bridges of any release share a group.
import { AssignerProtocol } from 'kafkajs';
import { byTopic, placeName, type TopicPartition } from './cluster';

export const PROTOCOL = 'RoundRobinAssigner';
/** In an assignment: the leader has given each topic only to members that read it. */
const BY_READERS = Buffer.from('dogged');

/** And more: every member keeps its partitions through a rebalance, and none is given one that another still has. */
const COOPERATIVE = Buffer.from('dogged, cooperative');

export interface Member {
  memberId: string;
  topics: string[];
  /** Each topic's count of partitions. Absent for a bridge that uses kafkajs's assigner. */
  counts?: Record<string, number>;
  /** The partitions that it is still reading or finishing. Absent for a bridge that lets go of all before it joins. */
  owned?: Record<string, number[]>;
}

/** The counts are part of it so that a topic that gains partitions makes the group rebalance. */
export function encodeMember(counts: Record<string, number>, owned: TopicPartition[]): Buffer {
  const userData = Buffer.from(JSON.stringify({ dogged: 1, counts, owned: partitionsByTopic(owned) }));
  return AssignerProtocol.MemberMetadata.encode({ version: 0, topics: Object.keys(counts), userData });
}

export function decodeMember({ memberId, memberMetadata }: { memberId: string; memberMetadata: Buffer }): Member {
  const { topics = [], userData } = AssignerProtocol.MemberMetadata.decode(memberMetadata) ?? {};
  const text = userData?.toString() ?? '';
  const { counts, owned }: Partial<Member> = text.startsWith('{"dogged":') ? JSON.parse(text) : {};
  return { memberId, topics, counts, owned };
}

function partitionsByTopic(places: TopicPartition[]): Record<string, number[]> {
  const assignment = Object.create(null) as Record<string, number[]>;
  for (const { topic, partition } of places) {
    assignment[topic] ??= [];
    assignment[topic].push(partition);
  }
  return assignment;
}

export function encodeAssignment(places: TopicPartition[], members: Member[]): Buffer {
  const userData = members.every(({ owned }) => owned) ? COOPERATIVE : BY_READERS;
  return AssignerProtocol.MemberAssignment.encode({ version: 0, assignment: partitionsByTopic(places), userData });
}

export function decodeAssignment(bytes: Buffer): {
  places: TopicPartition[];
  byReaders: boolean;
  isCooperative: boolean;
} {
  const { assignment = {}, userData } = AssignerProtocol.MemberAssignment.decode(bytes) ?? {};
  const places = Object.entries(assignment).flatMap(([topic, partitions]) =>
    partitions.map((partition) => ({ topic, partition })),
  );
  const isCooperative = userData?.equals(COOPERATIVE) === true;
  return { places, isCooperative, byReaders: isCooperative || userData?.equals(BY_READERS) === true };
}

/** Every partition that any of the members knows of, in one order for all of them. */
export function placesKnownTo(members: Pick<Member, 'counts'>[]): TopicPartition[] {
  const counts = new Map<string, number>();
  for (const [topic, count] of members.flatMap((member) => Object.entries(member.counts ?? {}))) {
    counts.set(topic, Math.max(count, counts.get(topic) ?? 0));
  }
  const topics = [...counts.keys()].sort();
  return topics.flatMap((topic) =>
    Array.from({ length: counts.get(topic) ?? 0 }, (_, partition) => ({ topic, partition })),
  );
}

function owns({ owned = {} }: Member, { topic, partition }: TopicPartition): boolean {
  return Object.hasOwn(owned, topic) && owned[topic]?.includes(partition) === true;
}

/**
 * Shares each topic evenly among the members that read it, and leaves with each as many of its own as it can. A partition
 * that is to move goes to nobody this time: its owner finishes it and joins again, and only then is it given.
 */
export function assign(members: Member[], places: TopicPartition[]): Map<string, TopicPartition[]> {
  const shares = new Map(members.map((member): [Member, TopicPartition[]] => [member, []]));
  const sizeOf = (member: Member): number => shares.get(member)?.length ?? 0;
  for (const { topic, partitions } of byTopic(places)) {
    const ownedCount = (member: Member): number => partitions.filter((place) => owns(member, place)).length;
    const readers = members.filter(({ topics }) => topics.includes(topic));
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

/**
 * kafkajs's assigner deals out its leader's topics, to readers and others alike. This shares what it left unread among
 * the members that know to take it, and each of them works out the same shares.
 */
export function assignUnread(members: (Member & { given: TopicPartition[] })[]): Map<string, TopicPartition[]> {
  const read = new Set(
    members.flatMap(({ given, topics }) => given.filter(({ topic }) => topics.includes(topic)).map(placeName)),
  );
  const takers = members.filter(({ counts }) => counts);
  return assign(
    takers,
    placesKnownTo(takers).filter((place) => !read.has(placeName(place))),
  );
}
