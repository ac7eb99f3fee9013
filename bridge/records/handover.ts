// Makes one record durable in Temporal: as a run, as a conflict beside another, or as a dead letter.
import { GRPC, grpcCodeOf, type Link } from '../../client/link';
import { isOpen, memoOfRun, otherQueueOf, type RunSpec, type Started, startRun } from '../../client/runs';
import { rejection } from '../../core/format/attempts';
import { messageOf, recordError } from '../../core/format/error-record';
import { KeyConflictError } from '../../core/format/errors';
import { conflictIdOf, fingerprintOnQueue, runIdOf } from '../../core/runtime/identity';
import { jsonBytes, LIMITS } from '../../core/format/limits';
import type { Run } from '../../core/attempt/run';
import { type Failure, FORMAT, type Source, type Start, type Wire } from '../../core/format/shapes';
import { pause } from '../../core/runtime/time';
import { contentOf } from '../../core/operation/validate';
import { encode } from '../../core/format/wire';
import type { CrashSearch } from '../partitions/crash-search';
import { decodeValue } from './decode';
import { Abandoned, type Dispatcher } from '../partitions/dispatcher';
import type { Message } from '../kafka/cluster';
import type { Lane } from '../partitions/lane';
import type { ParkedKeys } from './parked-keys';
import { positionKeyOf, sourceOf } from './record';
import type { Problem } from '../watch';

/** What delivery needs of the bridge. */
export interface Surroundings {
  link: Link;
  /** The task queue on which this group's bridges write to dead-letter topics. */
  publishQueue: string;
  /** Commits now. Never rejects. */
  commit(): Promise<void>;
  /** Told of each failed call to Temporal, and with nothing of each one that worked. */
  temporal: Problem;
  parkedKeys: ParkedKeys;
  crashSearch: CrashSearch;
}

export interface Event {
  around: Surroundings;
  dispatcher: Dispatcher;
  lane: Lane;
  message: Message;
}

type Existing = Extract<Started, { existing: unknown }>['existing'];

/** Leaves a dead letter room for its patches. */
const RECORD_ROOM_BYTES = LIMITS.contentBytes - 96 * 1024;
/** A run that will most likely succeed does not carry a large record twice; if it is parked, Kafka is read again. */
const SECOND_COPY_BYTES = 256 * 1024;

/** Tries until it works. The record keeps its slot meanwhile, which is what pauses the route. */
export async function persist<T>({ around, dispatcher }: Event, work: () => Promise<T>): Promise<T> {
  for (let waitMs = 100; ; waitMs = Math.min(waitMs * 2, 2000)) {
    dispatcher.checkGoing();
    try {
      const result = await work();
      around.temporal.report();
      return result;
    } catch (error) {
      if (grpcCodeOf(error) === GRPC.invalidArgument) throw error;
      around.temporal.report(messageOf(error));
      if (!dispatcher.running) throw new Abandoned();
      await pause(waitMs);
    }
  }
}

function positionOf({ lane: { place }, message }: Event): string {
  return `${place.topic}/${place.partition}/${message.offset}`;
}

function sourceWithin({ around, dispatcher, lane, message }: Event, roomBytes: number): Source {
  const name = dispatcher.route.deadLetterTopic;
  return {
    ...sourceOf(lane.place, message, roomBytes),
    deadLetterTopic: name ? { name, taskQueue: around.publishQueue } : undefined,
  };
}

async function wireOf({ dispatcher, lane, message }: Event): Promise<Wire> {
  return encode(await decodeValue(dispatcher.route, lane.place, message), "the record's value");
}

function begin(event: Event, id: string, input: Wire, start: Omit<Start, 'dogged'>): Promise<Started> {
  const { operation } = event.dispatcher.route;
  const memo = {
    fingerprints: [contentOf(operation, input)],
    position: positionOf(event),
    keyOpen: start.key === undefined || undefined,
  };
  const spec: RunSpec = { id, name: operation.name, operation, input, start: { dogged: FORMAT, ...start }, memo };
  return persist(event, () => startRun(event.around.link, spec));
}

/** Parks a record that cannot run, under its position, with its exact bytes wherever Temporal can hold them. */
export async function reject(event: Event, ending: Failure, knownKey?: string): Promise<void> {
  const position = positionKeyOf(event.lane.place, event.message);
  const id = runIdOf(event.dispatcher.route.operation.name, position);
  // If a call was made, reconcile must be asked with that call's idempotency key.
  const key = knownKey ?? position;
  const source = sourceWithin(event, RECORD_ROOM_BYTES);
  const input = await wireOf(event).catch(() => undefined);
  try {
    await begin(event, id, jsonBytes([input, source]) <= RECORD_ROOM_BYTES ? input : undefined, {
      key,
      source,
      ending,
    });
  } catch (error) {
    // A codec or a stricter server has made it too large after all.
    if (grpcCodeOf(error) !== GRPC.invalidArgument) throw error;
    await begin(event, id, undefined, { key, source: sourceWithin(event, 0), ending });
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
  event: Event,
  input: Wire,
  start: Omit<Start, 'dogged'>,
  existing: Existing,
): Promise<void> {
  const { link } = event.around;
  const { workflowId: id } = existing;
  const heldOn = otherQueueOf(link, existing);
  const fingerprint = contentOf(event.dispatcher.route.operation, input);
  const variant = heldOn ? fingerprintOnQueue(fingerprint, link.settings.taskQueue) : fingerprint;
  const ending = rejection(
    'conflict',
    recordError(new KeyConflictError(id, heldOn)),
    start.progress ?? start.ending?.progress,
  );
  const { key = positionKeyOf(event.lane.place, event.message), source, pinned } = start;
  await begin(event, conflictIdOf(id, variant), input, { key, variant, pinned, source, conflictsWith: id, ending });
}

/** A run that another event started does not wait for this key's earlier ones, so it cannot stand in for them. */
function holdsBackItsKey(event: Event, started: Started, after: string | undefined): boolean {
  if (started.how !== 'joined') return started.how === 'started';
  return isOpen(started.existing) && (!after || memoOfRun(started.existing)?.position === positionOf(event));
}

/** Starts or joins the record's run. */
export async function handOver(event: Event, { run, tag, start: sofar }: Handing): Promise<void> {
  const { around, lane, message, dispatcher } = event;
  const { name } = dispatcher.route.operation;
  const key = run?.identity().key;
  const id = runIdOf(name, key ?? positionKeyOf(lane.place, message));
  const after = tag === undefined ? undefined : lane.handovers.lastRunOf(tag);
  if (key !== undefined) around.parkedKeys.add(name, key);
  let started: Started;
  try {
    const input = await wireOf(event);
    const pinned = await run?.input.pinnedBeside(input);
    const source = sourceWithin(event, Math.min(SECOND_COPY_BYTES, RECORD_ROOM_BYTES - jsonBytes([input, pinned])));
    const start = { key, pinned, source, after: after === id ? undefined : after, ...sofar };
    started = await begin(event, id, input, start);
    if (started.how === 'conflict') await parkConflict(event, input, start, started.existing);
  } catch (error) {
    if (error instanceof Abandoned) throw error;
    const progress = sofar.progress ?? sofar.ending?.progress;
    const wasCalled = progress !== undefined && (progress.attempts.length > 0 || progress.inDoubt);
    return reject(event, rejection('invalid-input', recordError(error), progress), wasCalled ? key : undefined);
  }
  if (tag !== undefined && !sofar.ending && holdsBackItsKey(event, started, after))
    lane.handovers.block(tag, BigInt(message.offset), id);
}
