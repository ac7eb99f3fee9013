// One membership of a consumer group. kafkajs only fetches here: the bridge decides what is done, and commits it.
import {
  type Broker,
  type Cluster as Brokers,
  type ConsumerConfig,
  type EachBatchPayload,
  type Kafka,
  PartitionAssigners,
} from 'kafkajs';
import { type FetchedPartition, hideAborted } from './aborted';
import type { Message } from './kafka';

/** kafkajs's consumer settings. */
export type ConsumerSettings = Omit<
  ConsumerConfig,
  'groupId' | 'partitionAssigners' | 'retry' | 'allowAutoTopicCreation'
>;

export interface Commit {
  topic: string;
  partition: number;
  offset: string;
  metadata: string | null;
}

/** What the bridge does with the partitions that it has been given. */
export interface Holder {
  /** Resolves when the holder is ready for records. */
  readonly loaded: Promise<void>;
  /** Takes records. If there is no room for more, gives a promise of when there will be. */
  take(topic: string, partition: number, messages: Message[], nextOffset: string): Promise<void> | undefined;
  /** Finishes what is under way and commits it. The group is not joined again before this resolves. */
  release(withinMs: number): Promise<void>;
}

export interface Membership {
  /** Resolves to the error that ended it. */
  readonly crashed: Promise<Error>;
  commit(commits: Commit[]): Promise<void>;
  /** One record by its position, if Kafka still has it. */
  read(topic: string, partition: number, offset: string): Promise<Message | undefined>;
  leave(): Promise<void>;
}

type Fetched = { responses: { partitions: FetchedPartition[] }[] };

/** A full partition holds up the fetch this long, and is then paused so that the others go on. */
const PATIENCE_MS = 200;
const REBALANCE_TIMEOUT_MS = 60_000;

async function readOne(
  brokers: Brokers,
  topic: string,
  partition: number,
  offset: string,
): Promise<Message | undefined> {
  await brokers.addTargetTopic(topic);
  const [nodeId = ''] = Object.keys(brokers.findLeaderForPartitions(topic, [partition]));
  const broker = await brokers.findBroker({ nodeId });
  try {
    const topics = [{ topic, partitions: [{ partition, fetchOffset: offset, maxBytes: 1 }] }];
    const { responses } = (await broker.fetch({ maxWaitTime: 0, topics })) as Fetched;
    return responses[0]?.partitions[0]?.messages.find((record) => record.offset === offset) as Message | undefined;
  } catch (error) {
    if ((error as Error).name === 'KafkaJSOffsetOutOfRange') return undefined;
    throw error;
  }
}

export async function join(
  kafka: Kafka,
  { groupId, topics, settings }: { groupId: string; topics: string[]; settings?: ConsumerSettings },
  hold: (assigned: Record<string, number[]>, membership: Membership) => Holder,
): Promise<Membership> {
  let holder: Holder | undefined;
  let heartbeat: (() => Promise<void>) | undefined;
  let unguarded: Brokers;
  /** Who the records were fetched for. A fetch from before a rebalance would move the position past unread records. */
  const fetchedFor = new WeakMap<object, Holder>();
  const rebalanceTimeout = settings?.rebalanceTimeout ?? REBALANCE_TIMEOUT_MS;

  const release = async (): Promise<void> => {
    if (!holder) return;
    const beating = setInterval(() => void heartbeat?.().catch(() => undefined), 500);
    await holder.release(rebalanceTimeout * 0.75).finally(() => clearInterval(beating));
    holder = undefined;
  };
  const guardFetch = (broker: Broker, owner: Holder | undefined): Broker => {
    const fetch = async (request: Parameters<Broker['fetch']>[0]): Promise<Fetched> => {
      const fetched = (await broker.fetch(request)) as Fetched;
      await owner?.loaded;
      if (!owner || owner !== holder) return { responses: [] };
      for (const partition of fetched.responses.flatMap(({ partitions }) => partitions)) {
        hideAborted(partition);
        fetchedFor.set(partition.messages, owner);
      }
      return fetched;
    };
    return new Proxy(broker, {
      get(target, name) {
        const member: unknown = name === 'fetch' ? fetch : Reflect.get(target, name);
        return typeof member === 'function' ? member.bind(target) : member;
      },
    });
  };
  // An assigner is the one place where kafkajs hands out its cluster, and so the only way to act before a rejoin.
  const guard = (brokers: Brokers): void => {
    const [findBroker, findCoordinator] = [
      brokers.findBroker.bind(brokers),
      brokers.findGroupCoordinator.bind(brokers),
    ];
    unguarded = Object.create(brokers, {
      findBroker: { value: findBroker },
      addTargetTopic: { value: brokers.addTargetTopic.bind(brokers) },
    }) as Brokers;
    brokers.findGroupCoordinator = (group) => release().then(() => findCoordinator(group));
    brokers.findBroker = (node) => {
      const owner = holder;
      return findBroker(node).then((broker) => guardFetch(broker, owner));
    };
  };

  const consumer = kafka.consumer({
    maxWaitTimeInMs: 100,
    // With kafkajs's 1 MiB, records live long enough to swell the old heap. A larger record still comes, alone.
    maxBytesPerPartition: 256 * 1024,
    heartbeatInterval: Math.min(1000, (settings?.sessionTimeout ?? Infinity) / 4),
    ...settings,
    groupId,
    rebalanceTimeout,
    allowAutoTopicCreation: false,
    partitionAssigners: [(options) => (guard(options.cluster), PartitionAssigners.roundRobin(options))],
    retry: { retries: 4, restartOnFailure: async () => false },
  });
  let commits = 0;
  let crash: Error | undefined;
  const membership: Membership = {
    crashed: new Promise((resolve) => consumer.on('consumer.crash', ({ payload }) => resolve((crash = payload.error)))),
    async commit(offsets) {
      const before = commits;
      await consumer.commitOffsets(offsets);
      // Once it is stopping, kafkajs resolves without committing.
      if (commits === before) throw new Error('the consumer has stopped');
    },
    read: (topic, partition, offset) => readOne(unguarded, topic, partition, offset),
    leave: () => consumer.disconnect().catch(() => undefined),
  };

  const eachBatch = async ({ batch, resolveOffset, pause, heartbeat: beat }: EachBatchPayload): Promise<void> => {
    const owner = holder;
    heartbeat = beat;
    if (!owner || fetchedFor.get(Reflect.get(batch, 'rawMessages') as object) !== owner) return;
    resolveOffset(batch.lastOffset());
    const room = owner.take(batch.topic, batch.partition, batch.messages, String(BigInt(batch.lastOffset()) + 1n));
    if (!room) return;
    let timer: NodeJS.Timeout | undefined;
    const tooLong = await Promise.race([
      room,
      new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE_MS, true))),
    ]);
    clearTimeout(timer);
    if (tooLong && owner === holder) void room.then(pause());
  };
  consumer.on('consumer.commit_offsets', () => void commits++);
  consumer.on('consumer.group_join', ({ payload }) => void (holder = hold(payload.memberAssignment, membership)));
  consumer.on('consumer.start_batch_process', ({ payload: { topic, partition, batchSize, lastOffset } }) => {
    // Nothing but aborted records and markers: there is no batch to handle, yet the commit must pass them.
    if (batchSize === 0) void holder?.take(topic, partition, [], String(BigInt(lastOffset) + 1n));
  });

  try {
    await consumer.connect();
    await consumer.subscribe({ topics, fromBeginning: true });
    await consumer.run({
      autoCommit: false,
      eachBatchAutoResolve: false,
      partitionsConsumedConcurrently: 1024,
      eachBatch,
    });
    if (crash) throw crash;
  } catch (error) {
    await membership.leave();
    throw error;
  }
  return membership;
}
