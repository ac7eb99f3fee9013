// Makes one record durable in Temporal: as a run, as a conflict beside another, or as a dead letter.
import { GRPC, grpcCodeOf } from '../../client/connection/connection';
import { isOpen, memoOfRun, startRun, type RunSpec, type Started } from '../../client/runs/runs';
import { joinCalls } from '../../client/starts/join-calls';
import { conflictSpecOf } from '../../client/starts/start-or-replace';
import { recordError } from '../../core/format/errors/error-record';
import { rejection } from '../../core/format/progress';
import { FORMAT, type Failure, type Source, type StoredValue } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { jsonBytes, LIMITS } from '../../core/format/values/limits';
import { labelsOfStored } from '../../core/operation/input/labels';
import { contentOf } from '../../core/operation/input/validate';
import type { Run } from '../../core/run/run';
import { runIdOf } from '../../core/runtime/ids';
import { Abandoned } from '../partitions/dispatcher';
import { storedValueOf } from './decode';
import { orderTagOf, untilTemporalAnswers, type Delivery } from './delivery';
import { positionKeyOf, sourceOf, wholeSourceOf } from './kafka-record';

/** Leaves a dead letter room for its patches. */
const RECORD_ROOM_BYTES = LIMITS.contentBytes - 96 * 1024;
/** A run that will most likely succeed does not carry a large record twice; if it is parked, Kafka is read again. */
const SECOND_COPY_BYTES = 256 * 1024;

function positionOf({ partition: { place }, message }: Delivery): string {
  return `${place.topic}/${place.partition}/${message.offset}`;
}

export function sourceWithin({ bridge, route, partition, message }: Delivery, roomBytes: number): Source {
  const name = route.deadLetterTopic;
  const source =
    roomBytes === Infinity ? wholeSourceOf(partition.place, message) : sourceOf(partition.place, message, roomBytes);
  if (!route.ordered && message.key) source.isUnordered = true;
  if (name) source.deadLetterTopic = { name, taskQueue: bridge.publishQueue };
  if (route.outcomeTopic) source.outcomeTopic = { name: route.outcomeTopic, taskQueue: bridge.publishQueue };
  return source;
}

/** With `parksConflict`, a record whose key's run has other content, or is another task queue's, is parked beside it. */
async function begin(
  delivery: Delivery,
  id: string,
  input: StoredValue,
  start: Omit<Start, 'dogged'>,
  { parksConflict = false } = {},
): Promise<Started> {
  const { connection } = delivery.bridge;
  const { operation } = delivery.route;
  const memo = {
    fingerprints: [contentOf(operation, input)],
    position: positionOf(delivery),
    keyOpen: start.key === undefined || undefined,
  };
  const labels = await labelsOfStored(operation, input, start.pinned);
  const spec: RunSpec = {
    id,
    name: operation.name,
    operation,
    input,
    start: { dogged: FORMAT, ...start, labels },
    memo,
  };
  const started = await untilTemporalAnswers(delivery, () => startRun(connection, spec));
  if (started.how !== 'started') await untilTemporalAnswers(delivery, () => joinCalls(connection, spec, started));
  if (started.how === 'conflict' && parksConflict)
    await untilTemporalAnswers(delivery, () => startRun(connection, conflictSpecOf(connection, spec, started)));
  return started;
}

/** Parks a record that cannot run, under its position, with its exact bytes wherever Temporal can hold them. */
export async function reject(delivery: Delivery, ending: Failure, knownKey?: string): Promise<void> {
  const position = positionKeyOf(delivery.partition.place, delivery.message);
  const id = runIdOf(delivery.route.operation.name, position);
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
  /** What the workflow goes on from. */
  start: Pick<Start, 'progress' | 'notBeforeMs' | 'ending' | 'begun'>;
}

/** A run that another event started does not wait for this key's earlier ones, so it cannot stand in for them. */
function holdsBackItsKey(delivery: Delivery, started: Started, after: string | undefined): boolean {
  if (started.how !== 'joined') return started.how === 'started';
  return isOpen(started.existing) && (!after || memoOfRun(started.existing)?.position === positionOf(delivery));
}

/** The first is logged, then the tenth, the hundredth and so on. */
function noteDuplicate({ bridge, partition: { place } }: Delivery, id: string): void {
  const counts = bridge.countsOf(place);
  counts.duplicates++;
  if (!/^10*$/.test(String(counts.duplicates))) return;
  bridge.connection.settings.logger.warn(
    { topic: place.topic, partition: place.partition, id, duplicates: counts.duplicates },
    'a record has joined a run that was already there, so it is not run again; to run a range again, use "dogged replay"',
  );
}

/** Starts or joins the record's run. */
export async function handOver(delivery: Delivery, { run, start: carried }: Handing): Promise<void> {
  const { bridge, partition, message, route } = delivery;
  const { name } = route.operation;
  const { key, keyGiven } = run?.identity() ?? {};
  const id = runIdOf(name, key ?? positionKeyOf(partition.place, message));
  const tag = orderTagOf(delivery);
  const after = tag === undefined ? undefined : partition.metadata.lastRunOf(tag);
  if (key !== undefined) bridge.parkedKeys.add(name, key);
  let started: Started;
  try {
    const input = await storedValueOf(delivery);
    const pinned = await run?.input.pinnedBeside(input);
    const source = sourceWithin(delivery, Math.min(SECOND_COPY_BYTES, RECORD_ROOM_BYTES - jsonBytes([input, pinned])));
    const start = { key, keyGiven, pinned, source, after: after === id ? undefined : after, ...carried };
    started = await begin(delivery, id, input, start, { parksConflict: true });
  } catch (error) {
    if (error instanceof Abandoned) throw error;
    const progress = carried.progress ?? carried.ending?.progress;
    const wasCalled = progress !== undefined && (progress.attempts.length > 0 || progress.calls);
    return reject(delivery, rejection('invalid-input', recordError(error), progress), wasCalled ? key : undefined);
  }
  if (started.how === 'joined') noteDuplicate(delivery, id);
  if (tag !== undefined && !carried.ending && holdsBackItsKey(delivery, started, after))
    partition.metadata.block(tag, BigInt(message.offset), id);
}
