import { causeChain, fieldOf } from '../policy/error-classes';
import { onlyFields, refuse } from '../policy/refusal';
import { type DoggedClient, linkOf } from '../client/client';
import { messageOf, recordError } from '../operation/error-record';
import type { Health } from '../operation/health';
import { digest } from '../operation/identity';
import { LONGEST_TIMER_MS, pause } from '../operation/time';
import { Assignment, type Group } from './assignment';
import { type ConsumerSettings, join, type Membership } from './consumer';
import { startPublisher } from './dead-letter-topic';
import { BridgeError } from './errors';
import { Cluster, isRefusal, type KafkaConfig } from './kafka';
import { checkRoutes, type Route } from './route';
import { type Lag, lagOf, Watch } from './watch';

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
  /** Takes no more records, finishes those under way, commits and leaves the group. */
  stop(): Promise<void>;
}

const WATCH_EVERY_MS = 2000;
const FIRST_JOIN_WITHIN_MS = 60_000;
/** An error that is neither Kafka's nor the network's, such as a batch that cannot be decompressed, will only recur. */
const MOST_STRANGE_CRASHES = 5;

function isStrange(error: unknown): boolean {
  const root = causeChain(error).at(-1);
  return !String(fieldOf(root, 'name')).startsWith('KafkaJS') && !/^E[A-Z_]+$/.test(String(fieldOf(root, 'code')));
}

export async function startBridge(options: BridgeOptions): Promise<Bridge> {
  onlyFields("startBridge's options", options, ['client', 'kafka', 'groupId', 'routes', 'consumer']);
  const { groupId } = options;
  if (typeof groupId !== 'string' || groupId === '') refuse('groupId', groupId, 'text');
  const link = linkOf(options.client);
  const { logger, taskQueue, retry } = link.settings;
  const routes = checkRoutes(options.routes, retry);
  const topics = [...routes.keys()];
  const cluster = new Cluster(options.kafka, logger);
  const watch = new Watch(cluster, topics, logger);

  const ending = new AbortController();
  const stopped = new Promise<undefined>((resolve) =>
    ending.signal.addEventListener('abort', () => resolve(undefined)),
  );
  let failure: BridgeError | undefined;
  let membership: Membership | undefined;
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
  const enter = async (): Promise<void> => {
    membership = await join(
      cluster.kafka,
      { groupId, topics, settings: options.consumer },
      (assigned, member) => (assignment = new Assignment(group, assigned, member)),
    );
  };
  /** A broker that has just started, or has never had a group, refuses to coordinate one for some seconds. */
  const enterFirst = async (): Promise<void> => {
    const untilMs = Date.now() + FIRST_JOIN_WITHIN_MS;
    while (!membership && !failure) {
      await enter().catch((error: unknown) =>
        isRefusal(error) || isStrange(error) || Date.now() > untilMs ? fail(error) : pause(500),
      );
    }
  };
  const leave = async (withinMs: number): Promise<void> => {
    await assignment?.release(withinMs);
    await membership?.leave();
    // A rebalance may have made a new assignment while the consumer was stopping.
    await assignment?.release(withinMs);
    membership = undefined;
  };

  const stayInGroup = async (): Promise<void> => {
    const strangeAtMs: number[] = [];
    while (!ending.signal.aborted) {
      const error: unknown = membership
        ? await Promise.race([membership.crashed, stopped])
        : await enter().catch((thrown: unknown) => thrown);
      if (error === undefined) continue;
      if (isStrange(error)) strangeAtMs.push(Date.now());
      if (isRefusal(error) || (strangeAtMs.at(-MOST_STRANGE_CRASHES) ?? 0) > Date.now() - 300_000) return fail(error);
      logger.warn({ groupId, error: messageOf(error) }, 'the consumer lost its place; joining again');
      await leave(30_000);
      await pause(1000, ending.signal);
    }
  };
  const keepWatch = async (): Promise<void> => {
    for (await pause(WATCH_EVERY_MS, ending.signal); !ending.signal.aborted; await pause(WATCH_EVERY_MS, ending.signal))
      await watch.check();
  };
  const close = async (): Promise<void> => {
    await Promise.all([leave(LONGEST_TIMER_MS), publisher?.stop()]);
    await cluster.close();
  };

  try {
    const clusterId = await cluster.open();
    await cluster.requireTopics(topics);
    const publishQueue = `${taskQueue}/dead-letter-topic/${digest([clusterId, groupId], 12)}`;
    group = { link, cluster, clusterId, groupId, routes, publishQueue, fail, temporalSaid: watch.temporal.report };
    if ([...routes.values()].some((route) => route.deadLetterTopic)) {
      publisher = await startPublisher(group, ({ topic, partition, offset }) =>
        membership
          ? membership.read(topic, partition, offset)
          : Promise.reject(new Error('the bridge is not in its group')),
      );
    }
    await enterFirst();
    if (failure) throw failure;
  } catch (error) {
    await close();
    throw error;
  }

  const ended = Promise.all([stayInGroup().catch(fail), keepWatch().catch(fail)]).then(close);
  return {
    done: ended.then(() => {
      if (!failure) return;
      logger.error({ groupId, error: recordError(failure) }, 'the bridge failed');
      throw failure;
    }),
    health: async () =>
      watch.health(
        !ending.signal.aborted,
        membership !== undefined,
        await link.ping().then(() => undefined, messageOf),
      ),
    lag: () => lagOf(cluster, groupId, topics),
    stop(): Promise<void> {
      ending.abort();
      return ended;
    },
  };
}
