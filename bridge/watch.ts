// Keeps an eye on both servers, so that the bridge never idles in silence.
import { messageOf } from '../operation/error-record';
import { type Health, healthOf } from '../operation/health';
import type { Logger } from '../operation/log';
import { BridgeError } from './errors';
import { type Cluster } from './kafka';

/** How far a group is behind on one partition. */
export interface Lag {
  topic: string;
  partition: number;
  /** Records after the committed offset. */
  lag: number;
}

const REPEAT_EVERY_MS = 30_000;
/** A broker that has just started may not know its topics yet. */
const MISSING_CHECKS = 3;

/** Logs a problem when it begins, now and then while it lasts, and when it ends. */
export class Problem {
  private current?: string;
  private loggedAtMs = 0;

  constructor(
    private readonly server: string,
    private readonly logger: Logger,
  ) {}

  get text(): string | undefined {
    return this.current && `${this.server}: ${this.current}`;
  }

  readonly report = (problem?: string): void => {
    if (problem === undefined && this.current !== undefined)
      this.logger.info({}, `${this.server} is back; the bridge goes on`);
    if (problem !== undefined && (this.current === undefined || Date.now() > this.loggedAtMs + REPEAT_EVERY_MS)) {
      this.logger.warn({ error: problem }, `${this.server} is failing; the bridge waits for it`);
      this.loggedAtMs = Date.now();
    }
    this.current = problem;
  };
}

export async function lagOf(cluster: Cluster, groupId: string, topics: string[]): Promise<Lag[]> {
  const committed = await cluster.committed(groupId, topics);
  const ends = await Promise.all(
    topics.map(async (topic) => (await cluster.endOffsets(topic)).map((end) => ({ topic, ...end }))),
  );
  return ends.flat().map(({ topic, partition, low, high }) => {
    const offset = BigInt(
      committed.find((commit) => commit.topic === topic && commit.partition === partition)?.offset ?? -1,
    );
    return { topic, partition, lag: Math.max(0, Number(BigInt(high) - (offset > BigInt(low) ? offset : BigInt(low)))) };
  });
}

export class Watch {
  readonly kafka: Problem;
  readonly temporal: Problem;
  private missingChecks = 0;

  constructor(
    private readonly cluster: Cluster,
    private readonly topics: string[],
    logger: Logger,
  ) {
    this.kafka = new Problem('Kafka', logger);
    this.temporal = new Problem('Temporal', logger);
  }

  /** Throws once a topic is gone for good. */
  async check(): Promise<void> {
    try {
      await this.cluster.requireTopics(this.topics);
      this.missingChecks = 0;
      this.kafka.report();
    } catch (error) {
      if (error instanceof BridgeError && ++this.missingChecks >= MISSING_CHECKS) throw error;
      this.kafka.report(messageOf(error));
    }
  }

  health(alive: boolean, inGroup: boolean, temporalProblem: string | undefined): Health {
    if (!alive) return healthOf(false, ['the bridge has stopped']);
    return healthOf(true, [this.kafka.text, inGroup ? undefined : 'Kafka: not in the consumer group', temporalProblem]);
  }
}
