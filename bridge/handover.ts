// Makes one record durable in Temporal: as a run, as a conflict beside another, or as a dead letter.
import { GRPC, grpcCodeOf, type Link } from '../client/link';
import { isOpen, memoOfRun, type RunSpec, type Started, startRun } from '../client/runs';
import { rejection } from '../operation/attempts';
import { messageOf, recordError } from '../operation/error-record';
import { KeyConflictError } from '../operation/errors';
import { conflictIdOf, runIdOf } from '../operation/identity';
import { jsonBytes, LIMITS } from '../operation/limits';
import { type Failure, FORMAT, type Source, type Start, type Wire } from '../operation/shapes';
import { pause } from '../operation/time';
import { contentOf } from '../operation/validate';
import { encode } from '../operation/wire';
import { decodeValue } from './decode';
import { Abandoned, type Dispatcher } from './dispatcher';
import type { Message } from './kafka';
import type { Lane } from './lane';
import { positionKeyOf, sourceOf } from './record';

/** What delivery needs of the bridge. */
export interface Surroundings {
  link: Link;
  /** The task queue on which this group's bridges write to dead-letter topics. */
  publishQueue: string;
  /** Commits now. Never rejects. */
  commit(): Promise<void>;
  /** Told of each failed call to Temporal, and with nothing of each one that worked. */
  temporalSaid(problem?: string): void;
}

export interface Event {
  around: Surroundings;
  dispatcher: Dispatcher;
  lane: Lane;
  message: Message;
}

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
      around.temporalSaid();
      return result;
    } catch (error) {
      if (grpcCodeOf(error) === GRPC.invalidArgument) throw error;
      around.temporalSaid(messageOf(error));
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
  const memo = { fingerprints: [contentOf(operation, input)], position: positionOf(event) };
  const spec: RunSpec = { id, name: operation.name, operation, input, start: { dogged: FORMAT, ...start }, memo };
  return persist(event, () => startRun(event.around.link, spec));
}

/** Parks a record that cannot run, under its position, with its exact bytes wherever Temporal can hold them. */
export async function reject(event: Event, ending: Failure): Promise<void> {
  const key = positionKeyOf(event.lane.place, event.message);
  const id = runIdOf(event.dispatcher.route.operation.name, key);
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

/** Starts or joins the record's run. `tag` is its Kafka key's, where the route keeps order. */
export async function handOver(
  event: Event,
  key: string,
  tag: string | undefined,
  sofar: Pick<Start, 'progress' | 'notBeforeMs' | 'ending'> = {},
): Promise<void> {
  const {
    lane: { handovers },
    message,
    dispatcher: { route },
  } = event;
  const id = runIdOf(route.operation.name, key);
  const progress = sofar.progress ?? sofar.ending?.progress;
  let started: Started;
  const after = tag === undefined ? undefined : handovers.lastRunOf(tag);
  try {
    const input = await wireOf(event);
    const source = sourceWithin(event, Math.min(SECOND_COPY_BYTES, RECORD_ROOM_BYTES - jsonBytes(input)));
    started = await begin(event, id, input, { key, source, after: after === id ? undefined : after, ...sofar });
    if (started.how === 'conflict') {
      const variant = contentOf(route.operation, input);
      const ending = rejection('conflict', recordError(new KeyConflictError(id)), progress);
      await begin(event, conflictIdOf(id, variant), input, { key, variant, source, conflictsWith: id, ending });
      return;
    }
  } catch (error) {
    if (error instanceof Abandoned) throw error;
    return reject(event, rejection('invalid-input', recordError(error), progress));
  }
  if (tag === undefined || sofar.ending) return;
  // A run that another event started does not wait for this key's earlier ones, so it cannot stand in for them.
  const blocks =
    started.how === 'started' ||
    (isOpen(started.existing) && (!after || memoOfRun(started.existing)?.position === positionOf(event)));
  if (blocks) handovers.block(tag, BigInt(message.offset), id);
}
