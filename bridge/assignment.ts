// The partitions that the group has given this bridge, from one rebalance to the next.
import { describe, isOpen } from '../client/runs';
import { messageOf } from '../operation/error-record';
import { pause } from '../operation/time';
import type { Commit, Holder, Membership } from './consumer';
import { deliver } from './deliver';
import { Dispatcher } from './dispatcher';
import type { Surroundings } from './handover';
import { Handovers } from './handovers';
import { BridgeError } from './errors';
import { type Cluster, isRefusal, type Message } from './kafka';
import { Lane } from './lane';
import type { CheckedRoute } from './route';
import { inTraceOf } from './trace';

export interface Group extends Omit<Surroundings, 'commit'> {
  cluster: Cluster;
  clusterId: string;
  groupId: string;
  routes: Map<string, CheckedRoute>;
  fail(error: unknown): void;
}

const TICK_MS = 100;
const LANE_RECORDS = 2000;
const CHECKS_A_TICK = 16;

export class Assignment implements Holder {
  readonly loaded: Promise<void>;
  private readonly dispatchers = new Map<string, Dispatcher>();
  /** Each lane with the last commit that Kafka took for it. */
  private readonly lanes = new Map<Lane, string>();
  private readonly over = new AbortController();
  private committing: Promise<void> = Promise.resolve();
  private nextCommit?: Promise<void>;
  private released?: Promise<void>;

  constructor(
    private readonly group: Group,
    assigned: Record<string, number[]>,
    private readonly membership: Membership,
  ) {
    this.loaded = this.load(assigned).catch(group.fail);
    void this.everyTick(() => this.commit());
    void this.everyTick(() => this.checkBlockedKeys());
  }

  take(topic: string, partition: number, messages: Message[], nextOffset: string): Promise<void> | undefined {
    const dispatcher = this.dispatchers.get(topic);
    const room = dispatcher?.lanes.find((lane) => lane.place.partition === partition)?.add(messages, nextOffset);
    dispatcher?.pump();
    return room;
  }

  release(withinMs: number): Promise<void> {
    return (this.released ??= (async () => {
      await Promise.all([...this.dispatchers.values()].map((dispatcher) => dispatcher.drain(withinMs)));
      for (const lane of this.lanes.keys()) lane.handovers.attempts.retreatTo(lane.takenUpTo);
      await this.commit();
      // From here on another bridge may own these partitions, so nothing more is committed.
      this.over.abort();
      await this.committing;
      for (const lane of this.lanes.keys()) lane.offerRoom({ regardless: true });
    })());
  }

  /** Callers share the next commit to begin, so each is covered by one that starts after its call. */
  private commit(): Promise<void> {
    return (this.nextCommit ??= this.committing.then(() => {
      this.nextCommit = undefined;
      return (this.committing = this.commitNow());
    }));
  }

  private async commitNow(): Promise<void> {
    const commits = new Map<Lane, Commit>();
    for (const [lane, last] of this.lanes) {
      const done = lane.doneUpTo;
      const commit = done === undefined ? undefined : lane.handovers.commitFor(done);
      const { topic, partition } = lane.place;
      if (commit && commit.offset + commit.metadata !== last) commits.set(lane, { topic, partition, ...commit });
    }
    if (commits.size === 0 || this.over.signal.aborted) return;
    try {
      await this.membership.commit([...commits.values()]);
      for (const [lane, commit] of commits) {
        this.lanes.set(lane, commit.offset + commit.metadata);
        lane.handovers.committed(commit);
      }
    } catch (error) {
      if (isRefusal(error) || /metadata/i.test((error as { type?: string }).type ?? '')) this.group.fail(error);
      else this.group.link.settings.logger.debug({ error: messageOf(error) }, 'a commit failed');
    }
  }

  private async checkBlockedKeys(): Promise<void> {
    for (const lane of this.lanes.keys()) {
      await Promise.allSettled(
        lane.handovers.due(Date.now(), CHECKS_A_TICK).map(async ({ tag, id }) => {
          if (!isOpen(await describe(this.group.link, id))) lane.handovers.ended(tag, id);
        }),
      );
      lane.offerRoom();
    }
  }

  private async everyTick(work: () => Promise<void>): Promise<void> {
    while (!this.over.signal.aborted) {
      await work();
      await pause(TICK_MS, this.over.signal);
    }
  }

  private async readCommitted(topics: string[]): Promise<Commit[]> {
    const { cluster, groupId, link } = this.group;
    for (let tries = 1; topics.length > 0 && !this.released; tries++) {
      try {
        return await cluster.committed(groupId, topics);
      } catch (cause) {
        if (isRefusal(cause))
          throw new BridgeError(`Cannot read the offsets of ${groupId}: ${messageOf(cause)}`, { cause });
        if (tries > 1)
          link.settings.logger.warn(
            { groupId, error: messageOf(cause) },
            "cannot read the group's offsets; trying again",
          );
        await pause(500);
      }
    }
    return [];
  }

  private async load(assigned: Record<string, number[]>): Promise<void> {
    const { routes, clusterId, groupId, fail } = this.group;
    const committed = await this.readCommitted(Object.keys(assigned));
    const around: Surroundings = { ...this.group, commit: () => this.commit() };
    for (const route of this.released ? [] : routes.values()) {
      const { topic } = route;
      const dispatcher = new Dispatcher(
        route,
        (lane, message, owner) => inTraceOf(message, () => deliver({ around, dispatcher: owner, lane, message })),
        fail,
      );
      for (const partition of assigned[topic] ?? []) {
        const last = committed.find(
          (commit) => commit.topic === topic && commit.partition === partition && Number(commit.offset) >= 0,
        );
        const mostRecords = Math.max(LANE_RECORDS, 2 * route.concurrency);
        const lane = new Lane(
          { clusterId, groupId, topic, partition },
          new Handovers(last?.metadata),
          mostRecords,
          last?.offset,
        );
        dispatcher.lanes.push(lane);
        this.lanes.set(lane, last ? last.offset + last.metadata : '');
      }
      this.dispatchers.set(topic, dispatcher);
    }
  }
}
