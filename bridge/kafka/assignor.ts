// Which member of a group reads which partition. The protocol is kafkajs's own, so bridges of any release share a group.
import { AssignerProtocol } from 'kafkajs';
import type { TopicPartition } from './cluster';

export const PROTOCOL = 'RoundRobinAssigner';
/** In an assignment: the leader has given each topic only to members that read it. */
const BY_READERS = Buffer.from('dogged');

export interface Member {
  memberId: string;
  topics: string[];
  /** Each topic's count of partitions. Absent for a bridge that uses kafkajs's assigner. */
  counts?: Record<string, number>;
}

/** The counts are part of it so that a topic that gains partitions makes the group rebalance. */
export function encodeMember(counts: Record<string, number>): Buffer {
  const userData = Buffer.from(JSON.stringify({ dogged: 1, counts }));
  return AssignerProtocol.MemberMetadata.encode({ version: 0, topics: Object.keys(counts), userData });
}

export function decodeMember({ memberId, memberMetadata }: { memberId: string; memberMetadata: Buffer }): Member {
  const { topics = [], userData } = AssignerProtocol.MemberMetadata.decode(memberMetadata) ?? {};
  const text = userData?.toString() ?? '';
  return { memberId, topics, counts: text.startsWith('{"dogged":') ? (JSON.parse(text) as Member).counts : undefined };
}

export function encodeAssignment(places: TopicPartition[]): Buffer {
  const assignment = Object.create(null) as Record<string, number[]>;
  for (const { topic, partition } of places) (assignment[topic] ??= []).push(partition);
  return AssignerProtocol.MemberAssignment.encode({ version: 0, assignment, userData: BY_READERS });
}

export function decodeAssignment(bytes: Buffer): { places: TopicPartition[]; byReaders: boolean } {
  const { assignment = {}, userData } = AssignerProtocol.MemberAssignment.decode(bytes) ?? {};
  const places = Object.entries(assignment).flatMap(([topic, partitions]) =>
    partitions.map((partition) => ({ topic, partition })),
  );
  return { places, byReaders: userData?.equals(BY_READERS) === true };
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

/** Deals each topic's partitions in turn to the members that read it, beginning with those that have fewest. */
export function assign(members: Member[], places: TopicPartition[]): Map<string, TopicPartition[]> {
  const shares = new Map(members.map(({ memberId }): [string, TopicPartition[]] => [memberId, []]));
  const sizeOf = (memberId: string): number => shares.get(memberId)?.length ?? 0;
  for (const topic of new Set(places.map((place) => place.topic))) {
    const readers = members.filter(({ topics }) => topics.includes(topic)).map(({ memberId }) => memberId);
    readers.sort().sort((a, b) => sizeOf(a) - sizeOf(b));
    const partitions = places.filter((place) => place.topic === topic);
    partitions.forEach((place, index) => shares.get(readers[index % readers.length] ?? '')?.push(place));
  }
  return shares;
}

/**
 * kafkajs's assigner deals out its leader's topics, to readers and others alike. This shares what it left unread among
 * the members that know to take it, and each of them works out the same shares.
 */
export function assignUnread(members: (Member & { given: TopicPartition[] })[]): Map<string, TopicPartition[]> {
  const nameOf = ({ topic, partition }: TopicPartition): string => `${topic}/${partition}`;
  const read = new Set(
    members.flatMap(({ given, topics }) => given.filter(({ topic }) => topics.includes(topic)).map(nameOf)),
  );
  const takers = members.filter(({ counts }) => counts);
  return assign(
    takers,
    placesKnownTo(takers).filter((place) => !read.has(nameOf(place))),
  );
}
