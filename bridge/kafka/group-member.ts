// A bridge's membership of its consumer group. One loop joins, holds and releases, so there is never a second one.
import { fieldOf } from '../../core/policy/error-classes';
import { messageOf } from '../../core/format/error-record';
import { LONGEST_TIMER_MS, pause } from '../../core/runtime/timers';
import {
  assign,
  assignUnread,
  decodeAssignment,
  decodeMember,
  encodeAssignment,
  encodeMember,
  placesKnownTo,
  PROTOCOL,
} from './assignor';
import { byTopic, type Cluster, type Commit, type TopicPartition } from './cluster';
import type { ConsumerSettings } from './fetch';
import { ask } from './kafkajs';
import { hasType, isRefusal } from './refusals';

/** One generation of the group, as this member has it. */
export interface Generation {
  readonly places: TopicPartition[];
  /** Until then the group cannot have given these partitions to another. Each heartbeat moves it on. */
  leaseUntilMs: number;
  /** Kafka refuses it once the group has gone on to another generation. */
  commit(commits: Commit[]): Promise<void>;
}

/** What the bridge does with the partitions that it has been given. */
export interface Holder {
  /** Finishes what is under way and commits it. The group is not joined again before this resolves. */
  release(withinMs: number): Promise<void>;
}

interface Joined {
  generationId: number;
  leaderId: string;
  memberId: string;
  members: { memberId: string; memberMetadata: Buffer }[];
}

export interface Membership {
  groupId: string;
  topics: string[];
  settings: ConsumerSettings;
  hold(generation: Generation): Holder;
  /** Told why joining has failed. */
  report(problem: string): void;
}

const FORGOTTEN = /UNKNOWN_MEMBER_ID|ILLEGAL_GENERATION|FENCED/;
const REBALANCING = /REBALANCE_IN_PROGRESS/;
const RETRY_AFTER_MS = 300;

export class GroupMember {
  private generation?: Generation;
  private memberId = '';
  private generationId = -1;
  private counts: Record<string, number> = {};
  private mustRejoin = false;
  private readonly sessionTimeout: number;
  private readonly rebalanceTimeout: number;
  private readonly heartbeatEveryMs: number;

  constructor(
    private readonly cluster: Cluster,
    private readonly membership: Membership,
  ) {
    const { sessionTimeout = 30_000, rebalanceTimeout = 60_000, heartbeatInterval } = membership.settings;
    this.sessionTimeout = sessionTimeout;
    this.rebalanceTimeout = rebalanceTimeout;
    this.heartbeatEveryMs = heartbeatInterval ?? Math.min(1000, sessionTimeout / 4);
  }

  get inGroup(): boolean {
    return Date.now() < (this.generation?.leaseUntilMs ?? 0);
  }

  /** Rebalances if a topic has gained partitions since the group was joined. */
  notePartitions(topic: string, count: number): void {
    if (count > (this.counts[topic] ?? Infinity)) this.mustRejoin = true;
  }

  /** Stays in the group until `stop` fires. Rejects if Kafka refuses. */
  async run(stop: AbortSignal): Promise<void> {
    stop.addEventListener('abort', () => void this.cluster.connections.dropAll('join'));
    try {
      while (!stop.aborted) {
        const generation = await this.tryToJoin(stop);
        if (generation && !stop.aborted) await this.hold(generation, stop);
      }
    } finally {
      await this.leave();
    }
  }

  private async tryToJoin(stop: AbortSignal): Promise<Generation | undefined> {
    try {
      return await this.join(stop);
    } catch (error) {
      if (isRefusal(error)) throw error;
      if (fieldOf(error, 'name') === 'KafkaJSMemberIdRequired') this.memberId = String(fieldOf(error, 'memberId'));
      else if (hasType(error, FORGOTTEN)) this.memberId = '';
      else if (!hasType(error, REBALANCING) && !stop.aborted) {
        this.membership.report(messageOf(error));
        await pause(RETRY_AFTER_MS, stop);
      }
      return undefined;
    }
  }

  private async join(stop: AbortSignal): Promise<Generation> {
    const { topics } = this.membership;
    const { sessionTimeout, rebalanceTimeout } = this;
    this.mustRejoin = false;
    this.counts = await this.countsOf(topics);
    const groupProtocols = [{ name: PROTOCOL, metadata: encodeMember(this.counts) }];
    stop.throwIfAborted();
    const joined = await this.ask<Joined>(
      'JoinGroup',
      { sessionTimeout, rebalanceTimeout, protocolType: 'consumer', groupProtocols },
      'join',
    );
    [this.memberId, this.generationId] = [joined.memberId, joined.generationId];
    const groupAssignment = joined.leaderId === joined.memberId ? await this.assignAll(joined) : [];
    const { memberAssignment } = await this.ask<{ memberAssignment: Buffer }>(
      'SyncGroup',
      { generationId: joined.generationId, groupAssignment },
      'join',
    );
    const { places, byReaders } = decodeAssignment(memberAssignment);
    const unread = byReaders ? [] : await this.shareOfUnread();
    // It shows too that the group described just now was still this generation.
    const beatAtMs = Date.now();
    await this.ask('Heartbeat', { groupGenerationId: joined.generationId });
    const { memberId, generationId: groupGenerationId } = joined;
    return {
      places: [...places.filter(({ topic }) => topics.includes(topic)), ...unread],
      leaseUntilMs: beatAtMs + sessionTimeout,
      commit: (commits) =>
        this.ask('OffsetCommit', { memberId, groupGenerationId, retentionTime: -1, topics: byTopic(commits) }),
    };
  }

  private async countsOf(topics: string[]): Promise<Record<string, number>> {
    const found = topics.length > 0 ? await this.cluster.partitionsOf(topics) : undefined;
    return Object.fromEntries(topics.map((topic) => [topic, found?.get(topic)?.length ?? 0]));
  }

  private async assignAll(joined: Joined): Promise<{ memberId: string; memberAssignment: Buffer }[]> {
    const members = joined.members.map(decodeMember);
    const uncounted = new Set(members.flatMap(({ topics, counts }) => (counts ? [] : topics)));
    const places = placesKnownTo([...members, { counts: await this.countsOf([...uncounted]) }]);
    return [...assign(members, places)].map(([memberId, share]) => ({
      memberId,
      memberAssignment: encodeAssignment(share),
    }));
  }

  private async shareOfUnread(): Promise<TopicPartition[]> {
    type Described = { groups: { members: (Joined['members'][number] & { memberAssignment: Buffer })[] }[] };
    const { groups } = await this.ask<Described>('DescribeGroups', { groupIds: [this.membership.groupId] });
    const members = (groups[0]?.members ?? [])
      // In a rebalance they come empty, and the heartbeat that follows ends this generation.
      .filter(({ memberMetadata }) => memberMetadata.length > 0)
      .map((member) => ({ ...decodeMember(member), given: decodeAssignment(member.memberAssignment).places }));
    return assignUnread(members).get(this.memberId) ?? [];
  }

  private async hold(generation: Generation, stop: AbortSignal): Promise<void> {
    const holder = this.membership.hold((this.generation = generation));
    try {
      while (!stop.aborted && !this.mustRejoin && this.inGroup) {
        await pause(this.heartbeatEveryMs, stop);
        if (!stop.aborted) await this.heartbeat(generation);
      }
    } finally {
      const released = new AbortController();
      const keepingPlace = (async (): Promise<void> => {
        for (await pause(500, released.signal); !released.signal.aborted; await pause(500, released.signal)) {
          await this.heartbeat(generation).catch(() => undefined);
        }
      })();
      await holder.release(stop.aborted ? LONGEST_TIMER_MS : this.rebalanceTimeout * 0.75);
      released.abort();
      await keepingPlace;
    }
  }

  /** A coordinator that is down or has moved costs nothing until the session is up, since the next one keeps the group. */
  private async heartbeat(generation: Generation): Promise<void> {
    const sentAtMs = Date.now();
    try {
      await this.ask(
        'Heartbeat',
        { groupGenerationId: this.generationId },
        'group',
        Math.max(2000, this.sessionTimeout / 3),
      );
    } catch (error) {
      if (isRefusal(error)) throw error;
      if (hasType(error, FORGOTTEN)) generation.leaseUntilMs = 0;
      if (!hasType(error, REBALANCING)) return;
      this.mustRejoin = true;
    }
    generation.leaseUntilMs = sentAtMs + this.sessionTimeout;
  }

  private async leave(): Promise<void> {
    this.generation = undefined;
    if (this.memberId) await this.ask('LeaveGroup', {}, 'group', 2000).catch(() => undefined);
  }

  private ask<Reply>(
    api: string,
    fields: object,
    purpose: 'group' | 'join' = 'group',
    timeoutMs?: number,
  ): Promise<Reply> {
    const { groupId } = this.membership;
    const request = { groupId, memberId: this.memberId, ...fields };
    const withinMs = purpose === 'join' ? this.rebalanceTimeout + 5000 : timeoutMs;
    return this.cluster.onCoordinator(groupId, purpose, (broker) => ask<Reply>(broker, api, request), withinMs);
  }
}
