import { once } from 'node:events';
import { connectionOf } from '../client/client';
import { pausesOn } from '../client/pauses/watch';
import { messageOf, recordError } from '../core/format/errors/error-record';
import { GroupedLog } from '../core/runtime/grouped-log';
import type { Health } from '../core/runtime/health';
import { digest } from '../core/runtime/ids';
import { pause } from '../core/runtime/timers';
import type { Bridge, BridgeOptions } from './bridge-types';
import { startPublisher } from './dead-letter-topic/publish';
import { BridgeError } from './errors';
import { BridgeHealth } from './health';
import { Cluster, placeName, type TopicPartition } from './kafka/cluster';
import type { ConsumerSettings } from './kafka/fetch';
import { GroupMember } from './kafka/group-member';
import { Assignment, type Group } from './partitions/assignment';
import { lagReader } from './partitions/lag';
import { MetadataRoom } from './partitions/metadata-room';
import { Lasting, type PartitionCounts, type Stall } from './partitions/stall';
import { ParkedKeys } from './records/parked-keys';
import { Retention } from './records/retention';
import { endsOfReplay, untilReplayed } from './replay';
import { Topics } from './topics';

/** Between two flushes of the log, which are a second apart. */
const FAILURES_LOGGED_SINGLY = 100;

// One membership of one consumer group: the live one, or a replay's.
const WATCH_EVERY_MS = 2000;
const PARKED_KEYS_EVERY_MS = 30_000;
const RETENTION_EVERY_MS = 60_000;
/** A broker that has just started, or has never had a group, refuses to coordinate one for some seconds. */
const FIRST_JOIN_WITHIN_MS = 60_000;

async function every(waitMs: number, stop: AbortSignal, work: () => Promise<unknown>): Promise<void> {
  for (await pause(waitMs, stop); !stop.aborted; await pause(waitMs, stop)) await work();
}

export async function startGroupBridge(
  { client, kafka, groupId: liveGroupId }: BridgeOptions,
  groupId: string,
  topics: Topics,
  settings: ConsumerSettings,
): Promise<Bridge> {
  const connection = connectionOf(client);
  const { logger, taskQueue } = connection.settings;
  const cluster = new Cluster(kafka, logger, settings.maxInFlightRequests);
  const health = new BridgeHealth(cluster, topics, logger);
  const parkedKeys = new ParkedKeys(
    connection,
    topics.rules.flatMap(({ inline, batch, operation }) => (inline > 0 && !batch ? operation.name : [])),
  );
  const retention = new Retention(connection);
  const counts = new Map<string, PartitionCounts>();

  const ending = new AbortController();
  let failure: BridgeError | undefined;
  let assignment: Assignment | undefined;
  const publishers: { stop(): Promise<void> }[] = [];
  const close = async (): Promise<void> => {
    await Promise.all(publishers.map((publisher) => publisher.stop()));
    await cluster.close();
  };
  let group: Group;
  const fail = (cause: unknown): void => {
    failure ??=
      cause instanceof BridgeError
        ? cause
        : new BridgeError(`The bridge for ${groupId} cannot go on: ${messageOf(cause)}`, { cause });
    ending.abort();
  };
  const countsOf = ({ topic, partition }: TopicPartition): PartitionCounts => {
    const name = placeName({ topic, partition });
    const known = counts.get(name) ?? {
      topic,
      partition,
      skipped: 0,
      duplicates: 0,
      lost: 0,
      truncations: 0,
      corruptFetches: 0,
    };
    counts.set(name, known);
    return known;
  };

  try {
    const clusterId = await cluster.open();
    await topics.refresh(cluster);
    await cluster.requireTopics(topics.names);
    await retention.refresh();
    const publishQueueOf = (id: string): string => `${taskQueue}/dead-letter-topic/${digest([clusterId, id], 12)}`;
    group = {
      connection,
      cluster,
      clusterId,
      groupId,
      topics,
      settings,
      ends: topics.rules[0]?.replay && (await endsOfReplay(cluster, topics)),
      metadataRoom: new MetadataRoom(logger),
      ownCommits: new Map(),
      // A replay's runs outlive it, so the live group's bridges write for them.
      publishQueue: publishQueueOf(liveGroupId),
      retention,
      parkedKeys,
      pauses: pausesOn(connection),
      log: new GroupedLog(connection.settings.logger, FAILURES_LOGGED_SINGLY),
      fail,
      countsOf,
      temporal: health.temporal,
    };
    // Whatever today's routes write, runs that are stored may ask for more, and may name a replay's own queue.
    for (const id of new Set([liveGroupId, groupId])) publishers.push(await startPublisher(group, publishQueueOf(id)));
  } catch (error) {
    await close();
    throw error;
  }

  const firstJoin = new AbortController();
  const giveUpAtMs = Date.now() + FIRST_JOIN_WITHIN_MS;
  const member = new GroupMember(cluster, {
    groupId,
    topics: () => topics.names,
    settings,
    hold(lease) {
      firstJoin.abort();
      assignment = new Assignment(group, lease);
      return assignment;
    },
    report(problem) {
      if (assignment) health.kafka.report(`cannot join the group ${groupId}: ${problem}`);
      else if (Date.now() > giveUpAtMs) fail(new Error(problem));
    },
  });
  const outside = new Lasting();
  const stalls = (): Stall[] => {
    outside.report(
      member.inGroup
        ? undefined
        : { reason: 'not-in-group', detail: 'no heartbeat has been answered for a whole session' },
    );
    if (ending.signal.aborted || !assignment) return [];
    const trouble = outside.ifStalled;
    return trouble
      ? assignment.places.map(({ topic, partition }) => ({ topic, partition, ...trouble }))
      : assignment.stalls();
  };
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
  every(RETENTION_EVERY_MS, ending.signal, () => retention.refresh()).catch(fail);

  const ended = member.run(ending.signal).catch(fail).then(close);
  await Promise.race([once(firstJoin.signal, 'abort'), ended]);
  if (failure && !assignment) throw failure;
  const finished = group.ends ? untilReplayed(group, ending.signal) : ended;
  finished.catch(() => undefined);
  return {
    finished,
    done: ended.then(() => {
      if (!failure) return;
      logger.error({ groupId, error: recordError(failure) }, 'the bridge failed');
      throw failure;
    }),
    async health(): Promise<Health> {
      const temporalProblems = await Promise.all([
        connection.ping().then(() => undefined, messageOf),
        pausesOn(connection).problem(),
      ]);
      return health.health(!ending.signal.aborted, member.inGroup, temporalProblems, stalls());
    },
    lag: lagReader(cluster, groupId, () => topics.names),
    stalls,
    losses: () => [...counts.values()].map(({ topic, partition, lost }) => ({ topic, partition, records: lost })),
    counts: () => [...counts.values()].map((each) => ({ ...each })),
    stop(): Promise<void> {
      ending.abort();
      return ended;
    },
  };
}
