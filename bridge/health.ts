// Keeps an eye on both servers and on each partition, so that the bridge never idles in silence.
import { messageOf } from '../core/format/errors/error-record';
import { healthOf, type Health } from '../core/runtime/health';
import type { Logger } from '../core/runtime/log';
import { BridgeError } from './errors';
import type { Cluster } from './kafka/cluster';
import type { PartitionInfo } from './kafka/metadata';
import type { Stall } from './partitions/stall';
import { Topics } from './topics';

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

function nameOf({ topic, partition }: Stall): string {
  return `partition ${partition} of ${topic}`;
}

export class BridgeHealth {
  readonly kafka: Problem;
  readonly temporal: Problem;
  private missingChecks = 0;
  private readonly loggedAtMs = new Map<string, number>();

  constructor(
    private readonly cluster: Cluster,
    private readonly topics: Topics,
    private readonly logger: Logger,
  ) {
    this.kafka = new Problem('Kafka', logger);
    this.temporal = new Problem('Temporal', logger);
  }

  /** Gives the topics' partitions, if Kafka answers. Throws once a topic is gone for good. */
  async checkTopics(): Promise<Map<string, PartitionInfo[]> | undefined> {
    try {
      await this.topics.refresh(this.cluster);
      const partitions = await this.cluster.requireTopics(this.topics.names);
      this.missingChecks = 0;
      this.kafka.report();
      return partitions;
    } catch (error) {
      if (error instanceof BridgeError && ++this.missingChecks >= MISSING_CHECKS) throw error;
      this.kafka.report(messageOf(error));
      return undefined;
    }
  }

  logStalls(stalls: Stall[]): void {
    for (const name of this.loggedAtMs.keys()) {
      if (stalls.some((stall) => nameOf(stall) === name)) continue;
      this.loggedAtMs.delete(name);
      this.logger.info({}, `${name} is no longer stalled here`);
    }
    for (const stall of stalls) {
      if (Date.now() < (this.loggedAtMs.get(nameOf(stall)) ?? 0) + REPEAT_EVERY_MS) continue;
      this.loggedAtMs.set(nameOf(stall), Date.now());
      this.logger.error(stall, `${nameOf(stall)} is stalled: ${stall.detail}`);
    }
  }

  health(alive: boolean, inGroup: boolean, temporalProblems: (string | undefined)[], stalls: Stall[]): Health {
    if (!alive) return healthOf(false, ['the bridge has stopped']);
    const stalled = stalls.map(
      (stall) =>
        `${stall.reason.startsWith('temporal') ? 'Temporal' : 'Kafka'}: ${nameOf(stall)} is stalled: ${stall.detail}`,
    );
    return healthOf(true, [
      this.kafka.text,
      inGroup ? undefined : 'Kafka: not in the consumer group',
      ...temporalProblems,
      ...stalled,
    ]);
  }
}
