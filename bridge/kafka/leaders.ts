// Who leads a partition. A broker that is cut off from its controller goes on answering from what it last knew, as a leader
// too, so no single broker's word is taken for a step back.
import { groupBy } from '../../core/runtime/collections';
import type { TopicPartition } from './cluster';
import type { Metadata } from './metadata';

export interface Leadership {
  /** -1 where it has none. */
  leader: number;
  /** -1 where the broker does not say. */
  epoch: number;
  topicId?: string;
}

/** What is known of a partition already, which a broker's answer may be older than. */
export type Known = Omit<Leadership, 'leader'>;

/** `undefined` where that broker has no such partition. */
export function leadershipIn(
  { topicMetadata }: Metadata,
  { topic, partition }: TopicPartition,
): Leadership | undefined {
  const { topicId, partitionMetadata = [] } = topicMetadata.find((each) => each.topic === topic) ?? {};
  const found = partitionMetadata.find(({ partitionId }) => partitionId === partition);
  return found && { leader: found.leader, epoch: found.leaderEpoch ?? -1, topicId };
}

export function isSameTopic({ topicId }: Pick<Known, 'topicId'>, other: Pick<Known, 'topicId'>): boolean {
  return topicId === undefined || other.topicId === undefined || topicId === other.topicId;
}

/** Whether one broker's word is enough: it tells of the same topic, and of no earlier time. */
export function followsOn(said: Leadership, known: Known): boolean {
  return isSameTopic(said, known) && (said.epoch < 0 || said.epoch >= known.epoch);
}

/**
 * The newest word on the topic that most brokers have. One that is older than what is known counts only if every broker has
 * answered, since the one that knows better may be the one that has not.
 */
export function agreedOn(
  answers: (Metadata | undefined)[],
  place: TopicPartition,
  known: Known,
): Leadership | undefined {
  const said = answers.flatMap((metadata) => (metadata && leadershipIn(metadata, place)) ?? []);
  const byTopicId = [...groupBy(said, ({ topicId }) => topicId).values()];
  const weightOf = (group: Leadership[]): number => group.length + (group[0]?.topicId === known.topicId ? 0.5 : 0);
  const [most = []] = byTopicId.sort((a, b) => weightOf(b) - weightOf(a));
  const [newest] = most.sort((a, b) => b.epoch - a.epoch);
  const isStepBack = newest !== undefined && isSameTopic(newest, known) && !followsOn(newest, known);
  return isStepBack && answers.includes(undefined) ? undefined : newest;
}
