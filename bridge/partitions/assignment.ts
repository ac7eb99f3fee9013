// The partitions that the group has given this bridge, from one rebalance to the next.
import { isStillAhead } from '../../client/key-order';
import { messageOf } from '../../core/format/error-record';
import { pause } from '../../core/runtime/timers';
import { Batcher } from '../batches/batcher';
import { deliverMany } from '../batches/deliver-many';
import { readInheritedBatches } from '../batches/inherited';
import { Committer } from './committer';
import { CrashSearch } from './crash-search';
import { deliver } from '../records/deliver';
import { Dispatcher } from './dispatcher';
import { BridgeError } from '../errors';
import type { BridgeContext } from '../records/start-workflow';
import { CommitMetadata } from './commit-metadata';
import type { Cluster, Commit, TopicPartition } from '../kafka/cluster';
import type { ConsumerSettings } from '../kafka/fetch';
import { Fetcher } from '../kafka/fetcher';
import type { Generation, Holder } from '../kafka/group-member';
import { isRefusal } from '../kafka/refusals';
import { Partition } from './partition';
import type { CheckedRoute } from '../route';
import { Lasting, type Loss, type Stall, type Trouble, whyHeldUp } from './stall';
import { inTraceOf } from '../records/trace';

export interface Group extends Omit<BridgeContext, 'commit' | 'crashSearch'> {
  cluster: Cluster;
  clusterId: string;
  groupId: string;
  routes: Map<string, CheckedRoute>;
  settings: ConsumerSettings;
  fail(error: unknown): void;
  lost(loss: Loss): void;
}

interface Owned {
  partition: Partition;
  dispatcher: Dispatcher;
  reading: Lasting;
}

const TICK_MS = 100;
/** Lines of inline attempts that end in no batch are written after this at the latest. */
const LOG_EVERY_MS = 1000;
const CHECKS_A_TICK = 16;

export class Assignment implements Holder {
  private readonly owned: Owned[] = [];
  private readonly fetcher: Fetcher;
  private readonly committer: Committer;
  private readonly loading = new Lasting();
  private readonly releasing = new AbortController();
  private readonly over = new AbortController();

  constructor(
    private readonly group: Group,
    private readonly generation: Generation,
  ) {
    this.fetcher = new Fetcher(group.cluster, group.settings, group.fail);
    this.committer = new Committer(generation, group.fail);
    this.load().catch(group.fail);
    void this.everyTick(() => this.committer.commit());
    void this.everyTick(() => this.tend());
    void this.everyTick(
      async () => this.owned.forEach(({ dispatcher }) => dispatcher.batcher?.log.flush()),
      LOG_EVERY_MS,
    );
  }

  async release(withinMs: number): Promise<void> {
    this.releasing.abort();
    this.fetcher.stop();
    const dispatchers = new Set(this.owned.map(({ dispatcher }) => dispatcher));
    await Promise.all([...dispatchers].map((dispatcher) => dispatcher.drain(withinMs)));
    for (const { partition } of this.owned) partition.metadata.letGo(partition.takenUpTo);
    // From here on another bridge may own these partitions, so nothing more is committed.
    await this.committer.finish();
    this.over.abort();
  }

  stalls(): Stall[] {
    const { temporal, pauses } = this.group;
    // Someone has asked for that, so it is no stall.
    const heldUp = ({ partition, dispatcher }: Owned): Trouble | undefined =>
      dispatcher.route.inline > 0 && pauses.of(dispatcher.route.operation.name, Date.now())
        ? undefined
        : whyHeldUp(partition, dispatcher, temporal.text);
    return this.generation.places.flatMap(({ topic, partition }) => {
      const own = this.owned.find(({ partition: { place } }) => place.topic === topic && place.partition === partition);
      const trouble = own
        ? (own.reading.ifStalled ?? this.committer.trouble.ifStalled ?? heldUp(own))
        : this.loading.ifStalled;
      return trouble ? { topic, partition, ...trouble } : [];
    });
  }

  /** Frees the Kafka keys whose runs have ended, and starts what a lapsed lease held back. */
  private async tend(): Promise<void> {
    for (const { partition, dispatcher } of this.owned) {
      await Promise.allSettled(
        partition.metadata.due(Date.now(), CHECKS_A_TICK).map(async ({ tag, id }) => {
          if (!(await isStillAhead(this.group.connection, id))) partition.metadata.ended(tag, id);
        }),
      );
      partition.offerRoom();
      partition.headWaitedMs();
      dispatcher.pump();
    }
  }

  private async everyTick(work: () => Promise<void>, everyMs = TICK_MS): Promise<void> {
    while (!this.over.signal.aborted) {
      await work();
      await pause(everyMs, this.over.signal);
    }
  }

  private async readCommitted(): Promise<Commit[]> {
    const { cluster, groupId } = this.group;
    while (!this.releasing.signal.aborted) {
      try {
        return await cluster.committed(groupId, this.generation.places);
      } catch (cause) {
        const detail = `Cannot read the offsets of ${groupId}: ${messageOf(cause)}`;
        if (isRefusal(cause)) throw new BridgeError(detail, { cause });
        this.loading.report({ reason: 'commit-failing', detail });
        await pause(300, this.releasing.signal);
      }
    }
    return [];
  }

  /** Another bridge has had these partitions, so what it left in Temporal must be known before they are read. */
  private async untilRead(waiting: Owned[], what: string, read: () => Promise<void>): Promise<void> {
    while (waiting.length > 0 && !this.releasing.signal.aborted) {
      const problem = await read().then(() => undefined, messageOf);
      this.group.temporal.report(problem);
      if (problem === undefined) return;
      for (const { reading } of waiting)
        reading.report({ reason: 'temporal-failing', detail: `cannot read ${what}: ${problem}` });
      await pause(1000, this.releasing.signal);
    }
  }

  private async load(): Promise<void> {
    const committed = await this.readCommitted();
    if (this.releasing.signal.aborted) return;
    const partitions = this.generation.places.map((place) =>
      this.partitionFor(
        place,
        committed.find(({ topic, partition }) => topic === place.topic && partition === place.partition),
      ),
    );
    const bridge: BridgeContext = {
      ...this.group,
      commit: () => this.committer.commit(),
      crashSearch: new CrashSearch(partitions),
    };
    for (const route of this.group.routes.values()) {
      const dispatcher: Dispatcher = new Dispatcher(route, this.generation, this.group.fail, {
        one: (partition, message) => inTraceOf(message, () => deliver({ bridge, dispatcher, partition, message })),
        many: (partition, messages) => deliverMany({ bridge, dispatcher, partition }, messages),
        mustGoSingly: () => bridge.crashSearch.isOn,
      });
      const { batch } = route;
      if (batch)
        dispatcher.batcher = new Batcher({ ...route, batch }, this.group.connection.settings.logger, this.group.fail);
      dispatcher.partitions.push(...partitions.filter(({ place }) => place.topic === route.topic));
      this.owned.push(...dispatcher.partitions.map((partition) => ({ partition, dispatcher, reading: new Lasting() })));
    }
    const hasKeysToRead = ({ dispatcher: { route } }: Owned): boolean => route.inline > 0 && !route.batch;
    const keysRead = this.untilRead(
      this.owned.filter(hasKeysToRead),
      'the dead letters, whose keys must not run inline',
      () => this.group.parkedKeys.refresh(),
    );
    const starts = this.owned.map(async (own) => {
      const hasBatches = own.partition.metadata.batches.unread.length > 0;
      await this.untilRead(hasBatches ? [own] : [], 'the batches of its last owner', () =>
        readInheritedBatches(this.group.connection, own.partition),
      );
      if (hasKeysToRead(own)) await keysRead;
      this.read(own);
    });
    await Promise.all(starts);
  }

  private partitionFor(given: TopicPartition, last?: Commit): Partition {
    const { clusterId, groupId, routes } = this.group;
    const place = { clusterId, groupId, topic: given.topic, partition: given.partition };
    const partition = new Partition(
      place,
      new CommitMetadata(last?.metadata),
      routes.get(place.topic)?.concurrency ?? 1,
      last?.offset,
      routes.get(place.topic)?.batch?.size,
    );
    this.committer.track(partition, last);
    return partition;
  }

  private read(own: Owned): void {
    const { topic, partition } = own.partition.place;
    const take: Parameters<Fetcher['add']>[0]['take'] = (messages, nextOffset) => {
      const room = own.partition.add(messages, nextOffset);
      own.dispatcher.pump();
      return room;
    };
    const outOfRange = (wanted: string, first: string): void => this.outOfRange(own, wanted, first);
    this.fetcher.add({ topic, partition, take, outOfRange, report: own.reading.report }, own.partition.doneUpTo);
  }

  private outOfRange(own: Owned, wanted: string, first: string): void {
    const { topic, partition, groupId } = own.partition.place;
    const { logger } = this.group.connection.settings;
    const records = Number(BigInt(first) - BigInt(wanted));
    if (records > 0) {
      const last = String(BigInt(first) - 1n);
      const message = `Kafka removed offsets ${wanted} to ${last} of ${topic}, partition ${partition}, before they were read; up to ${records} events are lost`;
      logger.error({ groupId, topic, partition, from: wanted, to: last, records }, message);
      return this.group.lost({ topic, partition, records });
    }
    const message = `partition ${partition} of ${topic} ends before offset ${wanted}, so it was truncated or made anew; reading it again from ${first}`;
    logger.error({ groupId, topic, partition }, message);
    // What was known of the old records says nothing of those that now have their offsets.
    const { partitions } = own.dispatcher;
    own.partition = partitions[partitions.indexOf(own.partition)] = this.partitionFor(own.partition.place);
  }
}
