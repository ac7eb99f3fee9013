import { once } from 'node:events';
import { pausesOn } from '../client/pauses/watch';
import { onlyFields, refuse } from '../core/policy/check-settings';
import { type DoggedClient, connectionOf } from '../client/client';
import { messageOf, recordError } from '../core/format/error-record';
import type { Health } from '../core/runtime/health';
import { digest } from '../core/runtime/ids';
import { pause } from '../core/runtime/timers';
import { Assignment, type Group } from './partitions/assignment';
import { startPublisher } from './dead-letter-topic/publish';
import { BridgeError } from './errors';
import { Cluster, type KafkaConfig } from './kafka/cluster';
import type { ConsumerSettings } from './kafka/fetch';
import { GroupMember } from './kafka/group-member';
import { type Lag, lagReader } from './partitions/lag';
import { ParkedKeys } from './records/parked-keys';
import { checkRoutes, type Route } from './route';
import type { Loss, Stall } from './partitions/stall';
import { BridgeHealth } from './health';

/** The argument of `startBridge`. */
export interface BridgeOptions {
  /** From `connect`, or a worker's `client`. The bridge uses its logger and its policy overrides. */
  client: DoggedClient;
  /** kafkajs's own configuration, with its `ssl` and `sasl`. */
  kafka: KafkaConfig;
  /** The consumer group. A new one reads from the beginning. */
  groupId: string;
  routes: readonly Route[];
  /** kafkajs's consumer settings, such as `sessionTimeout`. */
  consumer?: ConsumerSettings;
}

/** A running bridge. */
export interface Bridge {
  /** Resolves once stopped. Rejects with `BridgeError` if it cannot go on; left unhandled, that ends the process. */
  readonly done: Promise<void>;
  health(): Promise<Health>;
  /** The group's lag on every partition of the routes. */
  lag(): Promise<Lag[]>;
  /** This bridge's partitions that are not moving, and why. */
  stalls(): Stall[];
  /** For each partition that this bridge has had, the records that Kafka removed before they were read. */
  losses(): Loss[];
  /** Takes no more records, finishes those under way, commits and leaves the group. */
  stop(): Promise<void>;
}

const WATCH_EVERY_MS = 2000;
const PARKED_KEYS_EVERY_MS = 30_000;
/** A broker that has just started, or has never had a group, refuses to coordinate one for some seconds. */
const FIRST_JOIN_WITHIN_MS = 60_000;

async function every(waitMs: number, stop: AbortSignal, work: () => Promise<unknown>): Promise<void> {
  for (await pause(waitMs, stop); !stop.aborted; await pause(waitMs, stop)) await work();
}

export async function startBridge(options: BridgeOptions): Promise<Bridge> {
  onlyFields("startBridge's options", options, ['client', 'kafka', 'groupId', 'routes', 'consumer']);
  const { groupId, consumer: settings = {} } = options;
  if (typeof groupId !== 'string' || groupId === '') refuse('groupId', groupId, 'text');
  const connection = connectionOf(options.client);
  const { logger, taskQueue, retry } = connection.settings;
  const routes = checkRoutes(options.routes, retry);
  const topics = [...routes.keys()];
  const cluster = new Cluster(options.kafka, logger, settings.maxInFlightRequests);
  const health = new BridgeHealth(cluster, topics, logger);
  const parkedKeys = new ParkedKeys(
    connection,
    [...routes.values()].flatMap(({ inline, batch, operation }) => (inline > 0 && !batch ? operation.name : [])),
  );
  const losses = new Map<string, Loss>();

  const ending = new AbortController();
  let failure: BridgeError | undefined;
  let assignment: Assignment | undefined;
  let publisher: { stop(): Promise<void> } | undefined;
  let group: Group;
  const fail = (cause: unknown): void => {
    failure ??=
      cause instanceof BridgeError
        ? cause
        : new BridgeError(`The bridge for ${groupId} cannot go on: ${messageOf(cause)}`, { cause });
    ending.abort();
  };
  const lost = ({ topic, partition, records }: Loss): void => {
    const name = `${topic}/${partition}`;
    losses.set(name, { topic, partition, records: records + (losses.get(name)?.records ?? 0) });
  };

  try {
    const clusterId = await cluster.open();
    await cluster.requireTopics(topics);
    const publishQueue = `${taskQueue}/dead-letter-topic/${digest([clusterId, groupId], 12)}`;
    group = {
      connection,
      cluster,
      clusterId,
      groupId,
      routes,
      settings,
      publishQueue,
      parkedKeys,
      pauses: pausesOn(connection),
      fail,
      lost,
      temporal: health.temporal,
    };
    if ([...routes.values()].some((route) => route.deadLetterTopic)) publisher = await startPublisher(group);
  } catch (error) {
    await cluster.close();
    throw error;
  }

  const firstJoin = new AbortController();
  const giveUpAtMs = Date.now() + FIRST_JOIN_WITHIN_MS;
  const member = new GroupMember(cluster, {
    groupId,
    topics,
    settings,
    hold(generation) {
      firstJoin.abort();
      for (const place of generation.places) lost({ ...place, records: 0 });
      return (assignment = new Assignment(group, generation));
    },
    report(problem) {
      if (assignment) health.kafka.report(`cannot join the group ${groupId}: ${problem}`);
      else if (Date.now() > giveUpAtMs) fail(new Error(problem));
    },
  });
  const stalls = (): Stall[] => (ending.signal.aborted ? [] : (assignment?.stalls() ?? []));
  const checkTopics = async (): Promise<void> => {
    for (const [topic, { length }] of (await health.checkTopics()) ?? []) member.notePartitions(topic, length);
  };
  const refreshParkedKeys = (): Promise<void> =>
    parkedKeys.refresh().catch((error: unknown) => {
      if (!ending.signal.aborted)
        logger.warn(
          { groupId, error: messageOf(error) },
          'cannot list the dead letters, so a newly parked key may run inline',
        );
    });
  // None of these holds up a stop.
  every(WATCH_EVERY_MS, ending.signal, checkTopics).catch(fail);
  every(WATCH_EVERY_MS, ending.signal, async () => health.logStalls(stalls())).catch(fail);
  every(PARKED_KEYS_EVERY_MS, ending.signal, refreshParkedKeys).catch(fail);

  const ended = member
    .run(ending.signal)
    .catch(fail)
    .then(() => publisher?.stop())
    .then(() => cluster.close());
  await Promise.race([once(firstJoin.signal, 'abort'), ended]);
  if (failure && !assignment) throw failure;
  return {
    done: ended.then(() => {
      if (!failure) return;
      logger.error({ groupId, error: recordError(failure) }, 'the bridge failed');
      throw failure;
    }),
    async health(): Promise<Health> {
      const temporalProblem = await connection.ping().then(() => undefined, messageOf);
      return health.health(!ending.signal.aborted, member.inGroup, temporalProblem, stalls());
    },
    lag: lagReader(cluster, groupId, topics),
    stalls,
    losses: () => [...losses.values()],
    stop(): Promise<void> {
      ending.abort();
      return ended;
    },
  };
}
