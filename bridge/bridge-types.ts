import type { DoggedClient } from '../client/client';
import type { Health } from '../core/runtime/health';
import type { KafkaConfig } from './kafka/cluster';
import type { ConsumerSettings } from './kafka/fetch';
import type { Lag } from './partitions/lag';
import type { Loss, PartitionCounts, Stall } from './partitions/stall';
import type { Route } from './route';

/**
 * The argument of `startBridge`.
 *
 * @example
 * await startBridge({ client, kafka: { brokers }, groupId: 'shop', routes: [{ topic: 'orders', operation: charge }] });
 */
export interface BridgeOptions {
  /** From `connect`, or a worker's `client`. The bridge uses its logger and its policy overrides. */
  client: DoggedClient;
  /** kafkajs's own configuration, with its `ssl` and `sasl`. */
  kafka: KafkaConfig;
  /** The consumer group. A new one begins where its routes' `from` says. */
  groupId: string;
  routes: readonly Route[];
  /**
   * kafkajs's consumer settings, such as `sessionTimeout`.
   *
   * @default a `sessionTimeout` of 30 s, and a `rebalanceTimeout` of 60 s
   */
  consumer?: ConsumerSettings;
}

/**
 * A running bridge.
 *
 * @example
 * console.log(await bridge.lag());
 * await bridge.stop();
 */
export interface Bridge {
  /** Resolves once stopped. Rejects with `BridgeError` if it cannot go on; left unhandled, that ends the process. */
  readonly done: Promise<void>;
  /** Resolves when every record of its replays is done or durable. It rejects if the bridge ends before that. */
  readonly finished: Promise<void>;
  health(): Promise<Health>;
  /** The group's lag on every partition of the routes. */
  lag(): Promise<Lag[]>;
  /** This bridge's partitions that are not moving, and why. */
  stalls(): Stall[];
  /** For each partition that this bridge has had, the records that Kafka removed before they were read. */
  losses(): Loss[];
  /** For each partition that this bridge has had, what it has skipped, met twice or found wrong. */
  counts(): PartitionCounts[];
  /** Takes no more records, finishes those under way, commits and leaves the group. */
  stop(): Promise<void>;
}
