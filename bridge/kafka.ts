// kafkajs is no longer released, so only this file, consumer.ts and codecs.ts load it.
import {
  type Admin,
  CompressionTypes,
  ConfigResourceTypes,
  Kafka,
  type KafkaConfig,
  type KafkaMessage,
  logLevel,
  Partitioners,
  type Producer,
} from 'kafkajs';
import { causeChain, fieldOf } from '../policy/error-classes';
import { refuse } from '../policy/refusal';
import { messageOf } from '../operation/error-record';
import type { Logger } from '../operation/log';
import { registerCodecs } from './codecs';
import { BridgeError } from './errors';

export type { KafkaConfig };
export type Message = KafkaMessage;

export interface Outgoing {
  key: Buffer | string | null;
  value: Buffer | string | null;
  headers?: Record<string, Buffer[]>;
}

const REFUSALS =
  /AUTHORIZATION_FAILED|SASL_AUTHENTICATION_FAILED|UNSUPPORTED_SASL|INCONSISTENT_GROUP|INVALID_GROUP_ID|INVALID_SESSION/;

export function hasType(error: unknown, type: RegExp): boolean {
  return causeChain(error).some((link) => type.test(String(fieldOf(link, 'type'))));
}

/** Kafka said no, and would say so again. */
export function isRefusal(error: unknown): boolean {
  const badLogin = (link: unknown): boolean =>
    fieldOf(link, 'name') === 'KafkaJSSASLAuthenticationError' && !/connection|timed out/i.test(messageOf(link));
  return hasType(error, REFUSALS) || causeChain(error).some(badLogin);
}

export class Cluster {
  readonly kafka: Kafka;
  readonly where: string;
  private readonly admin: Admin;
  private producer?: Promise<Producer>;

  constructor(config: KafkaConfig, logger: Logger) {
    const brokers: unknown = config?.brokers;
    if (typeof brokers !== 'function' && !(Array.isArray(brokers) && brokers.length > 0)) {
      refuse('kafka.brokers', brokers, "a list such as ['localhost:9092']");
    }
    registerCodecs();
    this.where = Array.isArray(brokers) ? brokers.join(', ') : 'the configured brokers';
    this.kafka = new Kafka({
      clientId: 'dogged',
      connectionTimeout: 5000,
      logLevel: logLevel.WARN,
      // kafkajs logs as errors the answers that are a normal part of joining a group. The bridge reports what lasts.
      logCreator:
        () =>
        ({ log: { message, error } }) => {
          const routine = /^(Response |The group is rebalancing|The coordinator is not aware|Crash: )/.test(message);
          logger[routine ? 'debug' : 'warn']({ from: 'kafkajs', error: error && messageOf(error) }, message);
        },
      ...config,
      retry: { initialRetryTime: 200, maxRetryTime: 2000, retries: 4, factor: 0.2, multiplier: 2, ...config.retry },
    });
    this.admin = this.kafka.admin();
  }

  /** Connects, and resolves to the cluster's id. */
  async open(): Promise<string> {
    try {
      await this.admin.connect();
      return (await this.admin.describeCluster()).clusterId;
    } catch (cause) {
      const advice = isRefusal(cause)
        ? 'Check kafka.sasl.'
        : 'Start one with "npx dogged dev", or check kafka.brokers, ssl and sasl.';
      throw new BridgeError(`Cannot connect to Kafka at ${this.where} (${messageOf(cause)}). ${advice}`, { cause });
    }
  }

  async missing(topics: string[]): Promise<string[]> {
    const known = await this.admin.listTopics();
    return topics.filter((topic) => !known.includes(topic));
  }

  async requireTopics(topics: string[]): Promise<void> {
    const [topic] = await this.missing(topics);
    if (topic === undefined) return;
    throw new BridgeError(
      `Kafka at ${this.where} has no topic "${topic}", or this user may not see it; create it, or correct the name`,
    );
  }

  async endOffsets(topic: string): Promise<{ partition: number; low: string; high: string }[]> {
    return this.admin.fetchTopicOffsets(topic);
  }

  async committed(
    groupId: string,
    topics: string[],
  ): Promise<{ topic: string; partition: number; offset: string; metadata: string | null }[]> {
    const found = await this.admin.fetchOffsets({ groupId, topics });
    return found.flatMap(({ topic, partitions }) => partitions.map((partition) => ({ topic, ...partition })));
  }

  async largestRecordBytes(topic: string): Promise<number | undefined> {
    const resources = [{ type: ConfigResourceTypes.TOPIC, name: topic, configNames: ['max.message.bytes'] }];
    const described = await this.admin.describeConfigs({ includeSynonyms: false, resources }).catch(() => undefined);
    return Number(described?.resources[0]?.configEntries[0]?.configValue) || undefined;
  }

  async createIfMissing(
    topic: string,
    { partitions = 1, config = {} }: { partitions?: number; config?: Record<string, string> } = {},
  ): Promise<void> {
    if ((await this.missing([topic])).length === 0) return;
    const configEntries = Object.entries(config).map(([name, value]) => ({ name, value }));
    // kafkajs's own wait for leaders fails on KRaft, where a new topic takes a moment to show.
    await this.admin.createTopics({
      topics: [{ topic, numPartitions: partitions, configEntries }],
      waitForLeaders: false,
    });
    for (let tries = 0; tries < 100 && !(await this.endOffsets(topic).catch(() => undefined)); tries++) {
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
  }

  async send(topic: string, messages: Outgoing[], { gzip = false } = {}): Promise<void> {
    this.producer ??= (async () => {
      const producer = this.kafka.producer({
        createPartitioner: Partitioners.DefaultPartitioner,
        allowAutoTopicCreation: false,
      });
      await producer.connect();
      return producer;
    })();
    const producer = await this.producer.catch((error: unknown) => {
      this.producer = undefined;
      throw error;
    });
    await producer.send({
      topic,
      messages,
      acks: -1,
      compression: gzip ? CompressionTypes.GZIP : CompressionTypes.None,
    });
  }

  async close(): Promise<void> {
    await Promise.allSettled([this.admin.disconnect(), this.producer?.then((producer) => producer.disconnect())]);
  }
}
