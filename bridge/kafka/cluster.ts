// What Dogged asks a Kafka cluster. It names its topics in every question, so nobody else's can fail one.
import { ConfigResourceTypes, type KafkaConfig, type KafkaMessage } from 'kafkajs';
import { messageOf } from '../../core/format/errors/error-record';
import { refuse } from '../../core/policy/check-settings';
import type { Logger } from '../../core/runtime/log';
import { pause, within } from '../../core/runtime/timers';
import { BridgeError } from '../errors';
import { Connections, type Purpose } from './connections';
import { type Address, ask, askEach, type Broker, createErrorFromCode } from './kafkajs';
import { type Metadata, metadataOn, type PartitionInfo } from './metadata';
import { isRefusal } from './refusals';
import { groupBy } from '../../core/runtime/collections';

export type { KafkaConfig };
export type Message = KafkaMessage;

export interface TopicPartition {
  topic: string;
  partition: number;
}

export interface Commit extends TopicPartition {
  offset: string;
  metadata: string | null;
}

interface ByPartition<Fields> {
  responses: { topic: string; partitions: ({ partition: number; errorCode: number } & Fields)[] }[];
}

/** A place in a log: its first offset, the one after its last, or that of the first record at or after a time. */
export type LogPlace = 'first' | 'end' | number;

const TIMESTAMPS = { first: -2, end: -1 };
/** Unknown topic, invalid topic, and not authorised. */
const NO_SUCH_TOPIC = [3, 17, 29];
const ANSWER_WITHIN_MS = 10_000;
const SECOND_OPINION_WITHIN_MS = 3000;

export function placeName({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`;
}

export function byTopic<Item extends TopicPartition>(items: readonly Item[]): { topic: string; partitions: Item[] }[] {
  return [...groupBy(items, ({ topic }) => topic)].map(([topic, partitions]) => ({ topic, partitions }));
}

export class Cluster {
  readonly where: string;
  readonly connections: Connections;
  private readonly retries: number;
  private readonly nodes = new Map<number, Address>();
  private readonly coordinators = new Map<string, Address>();

  constructor(
    config: KafkaConfig,
    readonly logger: Logger,
    maxInFlightRequests?: number,
  ) {
    const brokers: unknown = config?.brokers;
    if (typeof brokers !== 'function' && !(Array.isArray(brokers) && brokers.length > 0)) {
      refuse('kafka.brokers', brokers, "a list such as ['localhost:9092']");
    }
    this.where = Array.isArray(brokers) ? brokers.join(', ') : 'the configured brokers';
    this.connections = new Connections(config, logger, maxInFlightRequests);
    this.retries = config.retry?.retries ?? 4;
  }

  /** Tries again a few times, as `kafka.retry.retries` says, unless Kafka has refused. */
  async retrying<T>(work: () => Promise<T>, isFinal = isRefusal): Promise<T> {
    for (let tries = 0; ; tries++) {
      try {
        return await work();
      } catch (error) {
        if (tries >= this.retries || isFinal(error)) throw error;
        await pause(Math.min(200 * 2 ** tries, 2000));
      }
    }
  }

  /** Connects, and resolves to the cluster's id. */
  async open(): Promise<string> {
    try {
      // An empty list would mean every topic.
      return (await this.retrying(() => this.metadata(['__consumer_offsets']))).clusterId;
    } catch (cause) {
      const advice = isRefusal(cause)
        ? 'Check kafka.sasl.'
        : 'Start one with "npx dogged dev", or check kafka.brokers, ssl and sasl.';
      throw new BridgeError(`Cannot connect to Kafka at ${this.where} (${messageOf(cause)}). ${advice}`, { cause });
    }
  }

  /** The partitions of those topics that exist, with or without a leader. */
  async partitionsOf(topics: string[]): Promise<Map<string, PartitionInfo[]>> {
    const { topicMetadata } = await this.metadata(topics);
    const existing = topicMetadata.filter(({ topicErrorCode }) => !NO_SUCH_TOPIC.includes(topicErrorCode));
    return new Map(existing.map(({ topic, partitionMetadata }) => [topic, partitionMetadata]));
  }

  async topicNames(): Promise<string[]> {
    return [...(await this.partitionsOf([])).keys()];
  }

  /** Every partition of these topics, with its leader. */
  async placesOf(topics: string[]): Promise<(TopicPartition & { leader: number })[]> {
    const found = await this.requireTopics(topics);
    return topics.flatMap((topic) =>
      (found.get(topic) ?? [])
        .map(({ partitionId, leader }) => ({ topic, partition: partitionId, leader }))
        .sort((a, b) => a.partition - b.partition),
    );
  }

  async requireTopics(topics: string[]): Promise<Map<string, PartitionInfo[]>> {
    if (topics.length === 0) return new Map();
    const found = await this.partitionsOf(topics);
    const topic = topics.find((each) => !found.has(each));
    if (topic === undefined) return found;
    throw new BridgeError(
      `Kafka at ${this.where} has no topic "${topic}", or this user may not see it; create it, or correct the name`,
    );
  }

  async onNode<T>(
    nodeId: number,
    purpose: Purpose,
    work: (broker: Broker) => Promise<T>,
    timeoutMs?: number,
  ): Promise<T> {
    const address = this.nodes.get(nodeId);
    if (!address) throw new Error(nodeId < 0 ? 'it has no leader' : `broker ${nodeId} is not in the cluster`);
    return this.connections.use(address, purpose, work, timeoutMs);
  }

  /** Finds the group's coordinator again after any failure, since it may have moved. */
  async onCoordinator<T>(
    groupId: string,
    purpose: Purpose,
    work: (broker: Broker) => Promise<T>,
    timeoutMs = ANSWER_WITHIN_MS,
  ): Promise<T> {
    const find = (broker: Broker): Promise<{ coordinator: Address }> =>
      ask(broker, 'GroupCoordinator', { groupId, coordinatorType: 0 });
    const address = this.coordinators.get(groupId) ?? (await this.connections.askAny(find)).coordinator;
    this.coordinators.set(groupId, address);
    return this.connections.use(address, purpose, work, timeoutMs).catch((error: unknown) => {
      this.coordinators.delete(groupId);
      throw error;
    });
  }

  /** For partitions of one leader. One that fails gets its error. */
  async offsetsOn(nodeId: number, places: TopicPartition[], which: LogPlace): Promise<(string | Error)[]> {
    // Asked first, so that a record which comes between the two questions is not passed over.
    const ends = typeof which === 'number' ? await this.offsetsOn(nodeId, places, 'end') : [];
    const timestamp = typeof which === 'number' ? which : TIMESTAMPS[which];
    const topics = byTopic(places.map((place) => ({ ...place, timestamp })));
    const list = (broker: Broker): Promise<ByPartition<{ offset: string }>> =>
      askEach(broker, 'ListOffsets', { topics, isolationLevel: 0 });
    const { responses } = await this.onNode(nodeId, 'questions', list, ANSWER_WITHIN_MS);
    return places.map(({ topic, partition }, index) => {
      const answer = responses
        .find((each) => each.topic === topic)
        ?.partitions.find((each) => each.partition === partition);
      if (answer?.errorCode !== 0) return createErrorFromCode(answer?.errorCode ?? -1);
      return answer.offset === '-1' ? (ends[index] ?? answer.offset) : answer.offset;
    });
  }

  async offsetOf({ topic, partition, leader }: TopicPartition & { leader: number }, which: LogPlace): Promise<string> {
    const [offset] = await this.offsetsOn(leader, [{ topic, partition }], which);
    if (typeof offset !== 'string') throw offset;
    return offset;
  }

  /** Only the partitions that have a commit. */
  async committed(groupId: string, places: TopicPartition[]): Promise<Commit[]> {
    if (places.length === 0) return [];
    const { responses } = await this.onCoordinator(groupId, 'group', (broker) =>
      ask<ByPartition<Pick<Commit, 'offset' | 'metadata'>>>(broker, 'OffsetFetch', {
        groupId,
        topics: byTopic(places),
      }),
    );
    return responses
      .flatMap(({ topic, partitions }) =>
        partitions.map(({ partition, offset, metadata }) => ({ topic, partition, offset, metadata })),
      )
      .filter(({ offset }) => Number(offset) >= 0);
  }

  /** Empty where this user may not read them. */
  async settingsOf(topic: string, configNames: string[]): Promise<Record<string, string>> {
    const resources = [{ type: ConfigResourceTypes.TOPIC, name: topic, configNames }];
    try {
      const described = await this.connections.askAny((broker) =>
        ask<{ resources: { configEntries: { configName: string; configValue: string }[] }[] }>(
          broker,
          'DescribeConfigs',
          { resources, includeSynonyms: false },
        ),
      );
      const entries = described.resources[0]?.configEntries ?? [];
      return Object.fromEntries(entries.map(({ configName, configValue }) => [configName, configValue]));
    } catch (error) {
      if (isRefusal(error)) return {};
      throw error;
    }
  }

  async createIfMissing(
    topic: string,
    { partitions = 1, replicas = -1, config = {} as Record<string, string> } = {},
  ): Promise<void> {
    if ((await this.partitionsOf([topic])).has(topic)) return;
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
    const topics = [{ topic, numPartitions: partitions, replicationFactor: replicas, configEntries }];
    const { controllerId } = await this.metadata([topic]);
    const { topicErrors } = await this.onNode(controllerId, 'questions', (broker) =>
      askEach<{ topicErrors: { errorCode: number; errorMessage?: string }[] }>(broker, 'CreateTopics', {
        topics,
        timeout: 5000,
      }),
    );
    const { errorCode = 0, errorMessage } = topicErrors[0] ?? {};
    const cause = errorCode === 0 ? undefined : createErrorFromCode(errorCode);
    if (cause && Reflect.get(cause, 'type') !== 'TOPIC_ALREADY_EXISTS')
      throw new BridgeError(`Cannot create the topic ${topic}: ${errorMessage ?? cause.message}`, { cause });
    // A new topic takes a moment to show.
    for (let tries = 0; tries < 100 && !(await this.hasLeaders(topic)); tries++) await pause(50);
  }

  /** As whichever broker answers has it. */
  async metadata(topics: string[]): Promise<Metadata> {
    const metadata = await this.connections.askAny((broker) => metadataOn(broker, topics));
    this.noteBrokers(metadata);
    if (metadata.brokers.length > 0)
      this.connections.known = metadata.brokers.map(({ host, port }) => ({ host, port }));
    return metadata;
  }

  metadataOn(nodeId: number, topics: string[]): Promise<Metadata> {
    return this.onNode(nodeId, 'questions', (broker) => metadataOn(broker, topics), ANSWER_WITHIN_MS);
  }

  /** As each broker has it, with `undefined` for one that does not answer. */
  async metadataOnEach(topics: string[]): Promise<(Metadata | undefined)[]> {
    const ask = (address: Address): Promise<Metadata | undefined> =>
      within(
        SECOND_OPINION_WITHIN_MS,
        () => this.connections.use(address, 'questions', (broker) => metadataOn(broker, topics), ANSWER_WITHIN_MS),
        () => new Error('too slow'),
      ).catch(() => undefined);
    const answers = await Promise.all(this.connections.known.map(ask));
    for (const metadata of answers) if (metadata) this.noteBrokers(metadata);
    return answers;
  }

  close(): Promise<void> {
    return this.connections.close();
  }

  private async hasLeaders(topic: string): Promise<boolean> {
    const partitions = (await this.partitionsOf([topic])).get(topic) ?? [];
    return partitions.length > 0 && partitions.every(({ leader }) => leader >= 0);
  }

  private noteBrokers({ brokers }: Metadata): void {
    for (const { nodeId, host, port } of brokers) this.nodes.set(nodeId, { host, port });
  }
}
