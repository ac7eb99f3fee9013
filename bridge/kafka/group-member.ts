// A bridge's membership of its consumer group. One loop joins, holds and releases, so there is never a second one.
import { messageOf } from '../../core/format/errors/error-record';
import { fieldOf } from '../../core/policy/error-classes';
import { LONGEST_TIMER_MS, pause } from '../../core/runtime/timers';
import { BridgeError } from '../errors';
import { assign, decodeAssignment, decodeMember, encodeAssignment, encodeMember, PROTOCOL } from './assignor';
import { byTopic, type Cluster, type Commit, type TopicPartition } from './cluster';
import type { ConsumerSettings } from './fetch';
import { ask } from './kafkajs';
import { hasType, isRefusal } from './refusals';

/** This member's place in the group. It lasts through rebalances, until the member lets go of all or is forgotten. */
export interface Lease {
  /** Until then the group cannot have given this member's partitions to another. Each heartbeat moves it on. */
  untilMs: number;
  /** Kafka refuses it in the middle of a rebalance, and once it has forgotten this member. */
  commit(commits: Commit[]): Promise<void>;
  /** Asks for a rebalance. With `lettingGo`, all partitions are released first. */
  rejoin(options?: { lettingGo: boolean }): void;
}

/** What the bridge does with the partitions that it has been given. */
export interface Holder {
  /** With those that it is still finishing. */
  readonly places: TopicPartition[];
  /** Begins on the new ones. It finishes and commits those that it has lost, and then rejoins, so that they can be given. */
  follow(places: TopicPartition[], withinMs: number): void;
  /** Finishes all that is under way and commits it. */
  release(withinMs: number): Promise<void>;
}

interface Joined {
  generationId: number;
  leaderId: string;
  memberId: string;
  members: { memberId: string; memberMetadata: Buffer }[];
}

interface Share {
  places: TopicPartition[];
  untilMs: number;
}

export interface Membership {
  groupId: string;
  topics(): string[];
  settings: ConsumerSettings;
  hold(lease: Lease): Holder;
  /** Told why joining has failed. */
  report(problem: string): void;
}

const FORGOTTEN = /UNKNOWN_MEMBER_ID|FENCED/;
const OUTDATED = /ILLEGAL_GENERATION/;
const REBALANCING = /REBALANCE_IN_PROGRESS/;
export const SESSION_TIMEOUT_MS = 30_000;
const RETRY_AFTER_MS = 300;

function assignAll({ members }: Joined): { memberId: string; memberAssignment: Buffer }[] {
  const shares = assign(members.map(decodeMember));
  return [...shares].map(([memberId, share]) => ({ memberId, memberAssignment: encodeAssignment(share) }));
}

export class GroupMember {
  private held?: { lease: Lease; holder: Holder; beating: AbortController };
  private mustLetGo = false;
  private isJoining = false;
  private refusal?: unknown;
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
    const { sessionTimeout = SESSION_TIMEOUT_MS, rebalanceTimeout = 60_000, heartbeatInterval } = membership.settings;
    this.sessionTimeout = sessionTimeout;
    this.rebalanceTimeout = rebalanceTimeout;
    this.heartbeatEveryMs = heartbeatInterval ?? Math.min(1000, sessionTimeout / 4);
  }

  get inGroup(): boolean {
    return Date.now() < (this.held?.lease.untilMs ?? 0);
  }

  /** Rebalances if a topic is new, or has gained partitions, since the group was joined. */
  notePartitions(topic: string, count: number): void {
    if (count > (this.counts[topic] ?? 0)) this.mustRejoin = true;
  }

  /** Stays in the group until `stop` fires. Rejects if Kafka refuses, or if the group's leader is no bridge. */
  async run(stop: AbortSignal): Promise<void> {
    stop.addEventListener('abort', () => void this.cluster.connections.dropAll('join'));
    try {
      while (!stop.aborted) {
        const share = await this.tryToJoin(stop);
        if (share && !stop.aborted) await this.hold(share, stop);
        if (this.mustLetGo || !this.inGroup) await this.release(stop);
      }
    } finally {
      await this.release(stop);
      await this.leave();
    }
  }

  private async tryToJoin(stop: AbortSignal): Promise<Share | undefined> {
    this.isJoining = true;
    try {
      return await this.join(stop);
    } catch (error) {
      if (isRefusal(error) || error instanceof BridgeError) throw error;
      if (fieldOf(error, 'name') === 'KafkaJSMemberIdRequired') this.memberId = String(fieldOf(error, 'memberId'));
      else if (hasType(error, FORGOTTEN)) {
        this.memberId = '';
        if (this.held) this.held.lease.untilMs = 0;
      } else if (!hasType(error, REBALANCING) && !hasType(error, OUTDATED) && !stop.aborted) {
        this.membership.report(messageOf(error));
        await pause(RETRY_AFTER_MS, stop);
      }
      return undefined;
    } finally {
      this.isJoining = false;
    }
  }

  private async join(stop: AbortSignal): Promise<Share> {
    const topics = this.membership.topics();
    const { sessionTimeout, rebalanceTimeout } = this;
    this.counts = await this.countsOf(topics);
    this.mustRejoin = false;
    const groupProtocols = [{ name: PROTOCOL, metadata: encodeMember(this.counts, this.held?.holder.places ?? []) }];
    stop.throwIfAborted();
    const joined = await this.ask<Joined>(
      'JoinGroup',
      { sessionTimeout, rebalanceTimeout, protocolType: 'consumer', groupProtocols },
      'join',
    );
    [this.memberId, this.generationId] = [joined.memberId, joined.generationId];
    const groupAssignment = joined.leaderId === joined.memberId ? assignAll(joined) : [];
    const { memberAssignment } = await this.ask<{ memberAssignment: Buffer }>(
      'SyncGroup',
      { generationId: joined.generationId, groupAssignment },
      'join',
    );
    const places = decodeAssignment(memberAssignment);
    if (!places) {
      throw new BridgeError(
        `the group ${this.membership.groupId} is led by a consumer that is not a bridge of this version; ` +
          'stop that consumer, or give the bridge another groupId',
      );
    }
    // The lease runs from a heartbeat, since the join may have taken longer than a session.
    const beatAtMs = Date.now();
    await this.ask('Heartbeat', { groupGenerationId: joined.generationId });
    return { places: places.filter(({ topic }) => topics.includes(topic)), untilMs: beatAtMs + sessionTimeout };
  }

  private async countsOf(topics: string[]): Promise<Record<string, number>> {
    const found = topics.length > 0 ? await this.cluster.partitionsOf(topics) : undefined;
    return Object.fromEntries(topics.map((topic) => [topic, found?.get(topic)?.length ?? 0]));
  }

  private newLease(untilMs: number): Lease {
    const { memberId } = this;
    return {
      untilMs,
      commit: (commits) =>
        this.ask('OffsetCommit', {
          memberId,
          groupGenerationId: this.generationId,
          retentionTime: -1,
          topics: byTopic(commits),
        }),
      rejoin: ({ lettingGo } = { lettingGo: false }) => {
        this.mustRejoin = true;
        this.mustLetGo ||= lettingGo;
      },
    };
  }

  /** Resolves when it must join again. */
  private async hold({ places, untilMs }: Share, stop: AbortSignal): Promise<void> {
    if (!this.held) {
      const lease = this.newLease(untilMs);
      this.held = { lease, holder: this.membership.hold(lease), beating: new AbortController() };
      void this.keepBeating(lease, this.held.beating.signal);
    }
    this.held.lease.untilMs = untilMs;
    this.held.holder.follow(places, this.rebalanceTimeout * 0.75);
    while (!stop.aborted && !this.mustRejoin && this.inGroup && !this.refusal) await pause(50, stop);
    if (this.refusal) throw this.refusal;
  }

  private async release(stop: AbortSignal): Promise<void> {
    await this.held?.holder.release(stop.aborted ? LONGEST_TIMER_MS : this.rebalanceTimeout * 0.75);
    this.held?.beating.abort();
    this.held = undefined;
    this.mustLetGo = false;
  }

  /** They go on while it joins and while it lets go, since its partitions are at work then. */
  private async keepBeating(lease: Lease, released: AbortSignal): Promise<void> {
    for (await pause(this.heartbeatEveryMs, released); !released.aborted; await pause(this.heartbeatEveryMs, released))
      await this.heartbeat(lease);
  }

  /** A coordinator that is down or has moved costs nothing until the session is up, since the next one keeps the group. */
  private async heartbeat(lease: Lease): Promise<void> {
    const [sentAtMs, groupGenerationId] = [Date.now(), this.generationId];
    try {
      await this.ask('Heartbeat', { groupGenerationId }, 'group', Math.max(2000, this.sessionTimeout / 3));
    } catch (error) {
      const isCurrent = !this.isJoining && groupGenerationId === this.generationId;
      if (isRefusal(error)) this.refusal = error;
      if (hasType(error, FORGOTTEN) || (isCurrent && hasType(error, OUTDATED))) lease.untilMs = 0;
      if (!hasType(error, REBALANCING)) return;
      this.mustRejoin ||= isCurrent;
    }
    lease.untilMs = sentAtMs + this.sessionTimeout;
  }

  private async leave(): Promise<void> {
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
