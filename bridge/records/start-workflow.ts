// Makes one record durable in Temporal: as a run, as a conflict beside another, or as a dead letter.
import { GRPC, grpcCodeOf, type TemporalConnection } from '../../client/connection';
import { isOpen, memoOfRun, otherQueueOf, type RunSpec, type Started, startRun } from '../../client/runs';
import type { KnownPauses } from '../../core/attempt/paused';
import { rejection } from '../../core/format/progress';
import { messageOf, recordError } from '../../core/format/error-record';
import { KeyConflictError } from '../../core/format/errors';
import { conflictIdOf, fingerprintOnQueue, runIdOf } from '../../core/runtime/ids';
import { jsonBytes, LIMITS } from '../../core/format/limits';
import type { Run } from '../../core/attempt/run';
import { type Failure, FORMAT, type Source, type Start, type StoredValue } from '../../core/format/stored-run';
import { pause } from '../../core/runtime/timers';
import { contentOf } from '../../core/operation/validate';
import { encode } from '../../core/format/stored-value';
import type { CrashSearch } from '../partitions/crash-search';
import { decodeValue } from './decode';
import { Abandoned, type Dispatcher } from '../partitions/dispatcher';
import type { Message } from '../kafka/cluster';
import type { Partition } from '../partitions/partition';
import type { ParkedKeys } from './parked-keys';
import { positionKeyOf, sourceOf, wholeSourceOf } from './kafka-record';
import type { Problem } from '../health';

/** What delivery needs of the bridge. */
export interface BridgeContext {
  connection: TemporalConnection;
  /** The task queue on which this group's bridges write to dead-letter topics. */
  publishQueue: string;
  /** Commits now. Never rejects. */
  commit(): Promise<void>;
  /** Told of each failed call to Temporal, and with nothing of each one that worked. */
  temporal: Problem;
  parkedKeys: ParkedKeys;
  pauses: KnownPauses;
  crashSearch: CrashSearch;
}

export interface Delivery {
  bridge: BridgeContext;
  dispatcher: Dispatcher;
  partition: Partition;
  message: Message;
}

type Existing = Extract<Started, { existing: unknown }>['existing'];

/** Leaves a dead letter room for its patches. */
const RECORD_ROOM_BYTES = LIMITS.contentBytes - 96 * 1024;
/** A run that will most likely succeed does not carry a large record twice; if it is parked, Kafka is read again. */
const SECOND_COPY_BYTES = 256 * 1024;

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

function positionOf({ partition: { place }, message }: Delivery): string {
  return `${place.topic}/${place.partition}/${message.offset}`;
}

export function sourceWithin({ bridge, dispatcher, partition, message }: Delivery, roomBytes: number): Source {
  const name = dispatcher.route.deadLetterTopic;
  const source =
    roomBytes === Infinity ? wholeSourceOf(partition.place, message) : sourceOf(partition.place, message, roomBytes);
  if (name) source.deadLetterTopic = { name, taskQueue: bridge.publishQueue };
  return source;
}

export async function storedValueOf({ dispatcher, partition, message }: Delivery): Promise<StoredValue> {
  return encode(await decodeValue(dispatcher.route, partition.place, message), "the record's value");
}

function begin(delivery: Delivery, id: string, input: StoredValue, start: Omit<Start, 'dogged'>): Promise<Started> {
  const { operation } = delivery.dispatcher.route;
  const memo = {
    fingerprints: [contentOf(operation, input)],
    position: positionOf(delivery),
    keyOpen: start.key === undefined || undefined,
  };
  const spec: RunSpec = { id, name: operation.name, operation, input, start: { dogged: FORMAT, ...start }, memo };
  return untilTemporalAnswers(delivery, () => startRun(delivery.bridge.connection, spec));
}

/** Parks a record that cannot run, under its position, with its exact bytes wherever Temporal can hold them. */
export async function reject(delivery: Delivery, ending: Failure, knownKey?: string): Promise<void> {
  const position = positionKeyOf(delivery.partition.place, delivery.message);
  const id = runIdOf(delivery.dispatcher.route.operation.name, position);
  // If a call was made, reconcile must be asked with that call's idempotency key.
  const key = knownKey ?? position;
  const source = sourceWithin(delivery, RECORD_ROOM_BYTES);
  const input = await storedValueOf(delivery).catch(() => undefined);
  try {
    await begin(delivery, id, jsonBytes([input, source]) <= RECORD_ROOM_BYTES ? input : undefined, {
      key,
      source,
      ending,
    });
  } catch (error) {
    // A codec or a stricter server has made it too large after all.
    if (grpcCodeOf(error) !== GRPC.invalidArgument) throw error;
    await begin(delivery, id, undefined, { key, source: sourceWithin(delivery, 0), ending });
  }
}

export interface Handing {
  /** Absent where the schema could not be asked, so the worker must find the key. */
  run?: Run;
  /** Of the record's Kafka key, where the route keeps order. */
  tag?: string;
  /** What the workflow goes on from. */
  start: Pick<Start, 'progress' | 'notBeforeMs' | 'ending' | 'begun'>;
}

/** The key's run has other content, or is another task queue's. This record is parked beside it, on this queue. */
async function parkConflict(
  delivery: Delivery,
  input: StoredValue,
  start: Omit<Start, 'dogged'>,
  existing: Existing,
): Promise<void> {
  const { connection } = delivery.bridge;
  const { workflowId: id } = existing;
  const heldOn = otherQueueOf(connection, existing);
  const fingerprint = contentOf(delivery.dispatcher.route.operation, input);
  const variant = heldOn ? fingerprintOnQueue(fingerprint, connection.settings.taskQueue) : fingerprint;
  const ending = rejection(
    'conflict',
    recordError(new KeyConflictError(id, heldOn)),
    start.progress ?? start.ending?.progress,
  );
  const { key = positionKeyOf(delivery.partition.place, delivery.message), source, pinned } = start;
  await begin(delivery, conflictIdOf(id, variant), input, { key, variant, pinned, source, conflictsWith: id, ending });
}

/** A run that another event started does not wait for this key's earlier ones, so it cannot stand in for them. */
function holdsBackItsKey(delivery: Delivery, started: Started, after: string | undefined): boolean {
  if (started.how !== 'joined') return started.how === 'started';
  return isOpen(started.existing) && (!after || memoOfRun(started.existing)?.position === positionOf(delivery));
}

/** Starts or joins the record's run. */
export async function handOver(delivery: Delivery, { run, tag, start: carried }: Handing): Promise<void> {
  const { bridge, partition, message, dispatcher } = delivery;
  const { name } = dispatcher.route.operation;
  const key = run?.identity().key;
  const id = runIdOf(name, key ?? positionKeyOf(partition.place, message));
  const after = tag === undefined ? undefined : partition.metadata.lastRunOf(tag);
  if (key !== undefined) bridge.parkedKeys.add(name, key);
  let started: Started;
  try {
    const input = await storedValueOf(delivery);
    const pinned = await run?.input.pinnedBeside(input);
    const source = sourceWithin(delivery, Math.min(SECOND_COPY_BYTES, RECORD_ROOM_BYTES - jsonBytes([input, pinned])));
    const start = { key, pinned, source, after: after === id ? undefined : after, ...carried };
    started = await begin(delivery, id, input, start);
    if (started.how === 'conflict') await parkConflict(delivery, input, start, started.existing);
  } catch (error) {
    if (error instanceof Abandoned) throw error;
    const progress = carried.progress ?? carried.ending?.progress;
    const wasCalled = progress !== undefined && (progress.attempts.length > 0 || progress.inDoubt);
    return reject(delivery, rejection('invalid-input', recordError(error), progress), wasCalled ? key : undefined);
  }
  if (tag !== undefined && !carried.ending && holdsBackItsKey(delivery, started, after))
    partition.metadata.block(tag, BigInt(message.offset), id);
}
