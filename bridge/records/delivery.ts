// One record on its way, and the two things that it may have to wait for: Temporal, and a commit.
import { GRPC, grpcCodeOf, TemporalConnection } from '../../client/connection/connection';
import { messageOf } from '../../core/format/errors/error-record';
import type { StoredValue } from '../../core/format/stored/run';
import type { KnownPauses } from '../../core/run/paused';
import { GroupedLog } from '../../core/runtime/grouped-log';
import { pause } from '../../core/runtime/timers';
import { Problem } from '../health';
import type { TopicPartition } from '../kafka/cluster';
import { keyTagOf } from '../partitions/commit-metadata';
import { CrashSearch } from '../partitions/crash-search';
import { Abandoned, Dispatcher } from '../partitions/dispatcher';
import { Partition } from '../partitions/partition';
import type { PartitionCounts } from '../partitions/stall';
import type { CheckedRoute } from '../route';
import type { RoutedMessage } from '../topics';
import { ParkedKeys } from './parked-keys';
import type { Retention } from './retention';

/** What delivery needs of the bridge. */
export interface BridgeContext {
  connection: TemporalConnection;
  /** The task queue on which this group's bridges write to dead-letter topics. */
  publishQueue: string;
  /** Commits now. Never rejects. */
  commit(): Promise<void>;
  /** Told of each failed call to Temporal, and with nothing of each one that worked. */
  temporal: Problem;
  /** For the lines of inline attempts. In a storm, it writes one for all that are alike. */
  log: GroupedLog;
  parkedKeys: ParkedKeys;
  retention: Retention;
  pauses: KnownPauses;
  crashSearch: CrashSearch;
  countsOf(place: TopicPartition): PartitionCounts;
}

export interface Delivery {
  bridge: BridgeContext;
  dispatcher: Dispatcher;
  route: CheckedRoute;
  partition: Partition;
  message: RoutedMessage;
  /** Kept by `orderTagOf`, since it is a digest. */
  tag?: string;
  /** What the route's `decode` gave, as Temporal stores it. */
  decoded?: { storedValue: StoredValue; isPlain: boolean };
}

/** Tries until it works. The record keeps its slot meanwhile, which is what pauses the route. */
export async function untilTemporalAnswers<T>({ bridge, dispatcher }: Delivery, work: () => Promise<T>): Promise<T> {
  for (let waitMs = 100; ; waitMs = Math.min(waitMs * 2, 2000)) {
    dispatcher.checkGoing();
    try {
      const result = await work();
      bridge.temporal.report();
      return result;
    } catch (error) {
      if (grpcCodeOf(error) === GRPC.invalidArgument) throw error;
      bridge.temporal.report(messageOf(error));
      if (!dispatcher.running) throw new Abandoned();
      await pause(waitMs);
    }
  }
}

/** Commits until `isStored`, so that what is about to happen is known after a crash. */
export async function commitUntil({ bridge, dispatcher }: Delivery, isStored: () => boolean): Promise<void> {
  for (let tries = 0; !isStored(); tries++) {
    dispatcher.checkGoing();
    if (tries > 0) await pause(200);
    await bridge.commit();
  }
  dispatcher.checkGoing();
}

/** Stands for the record's Kafka key, where the route keeps order. */
export function orderTagOf(delivery: Delivery): string | undefined {
  const { key } = delivery.message;
  if (delivery.route.ordered && key) delivery.tag ??= keyTagOf(key);
  return delivery.tag;
}
