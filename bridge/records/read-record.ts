// A record as a run: decoded, parsed and given its key. One that cannot be read is sent on its way here.
import { messageOf, recordError } from '../../core/format/errors/error-record';
import { InvalidInputError } from '../../core/format/errors/public-errors';
import { rejection } from '../../core/format/progress';
import type { Identity } from '../../core/format/stored/run';
import { RunInput } from '../../core/operation/input/run-input';
import { keyOf } from '../../core/operation/input/validate';
import { hintsOf } from '../../core/policy/hints';
import { newRun, type Run } from '../../core/run/run';
import { Abandoned } from '../partitions/dispatcher';
import { inheritedProgress } from './crashes';
import { inputOf } from './decode';
import type { Delivery } from './delivery';
import { kafkaRecordOf, positionKeyOf } from './kafka-record';
import { park, toTemporal, type RoutedDelivery } from './to-temporal';

const DECODE_AGAIN_MS = 1000;

/** `undefined` for a record that is known by its position, which is slow to work out and seldom needed. */
function identityOf({ route, partition: { place }, message }: Delivery, parsed: unknown): Identity | undefined {
  const { operation, replay } = route;
  const key = route.keyOf ? route.keyOf(kafkaRecordOf(place, message)) : keyOf(operation, parsed);
  if (replay) return { key: `${key ?? positionKeyOf(place, message)}~replay-${replay.name}`, keyGiven: true };
  return key === undefined ? undefined : { key, keyGiven: route.keyOf && true };
}

function runOf(delivery: RoutedDelivery, input: RunInput, parsed: unknown): Run {
  const { bridge, dispatcher, route, batcher, partition, message } = delivery;
  let identity = identityOf(delivery, parsed);
  return newRun(route.operation, {
    routeSlots: route.slots,
    input,
    logger: batcher?.log ?? bridge.log,
    progress: inheritedProgress(delivery),
    cancelled: dispatcher.lost,
    hostSlot: dispatcher,
    // Halving a list can take many calls, and a batch can make the rest of them.
    stopping: dispatcher.callsLists ? dispatcher.windingDown : undefined,
    pauses: bridge.pauses,
    isUnwatched: true,
    identity() {
      identity ??= { key: positionKeyOf(partition.place, message) };
      return identity;
    },
    record: () => kafkaRecordOf(partition.place, message),
  });
}

/** It is a promise only where `decode` or the schema is async. */
function readRun(delivery: RoutedDelivery): Run | Promise<Run> {
  if (delivery.message.whenFailed) throw delivery.message.whenFailed;
  const input = inputOf(delivery);
  const parsed = input.peek();
  return parsed instanceof Promise
    ? parsed.then((value) => runOf(delivery, input, value))
    : runOf(delivery, input, parsed);
}

/** A `decode` that says its failure will pass, as when a registry is down, pauses the route instead of parking records. */
function willPass({ message }: Delivery, error: unknown): boolean {
  return error instanceof InvalidInputError && error !== message.whenFailed && hintsOf(error.cause).retryable === true;
}

/** Resolves to the run if it can be read after all. Otherwise the record has gone to Temporal. */
async function afterFailedRead(
  delivery: RoutedDelivery,
  firstError: unknown,
  beforeThat?: () => Promise<void>,
): Promise<Run | undefined> {
  const { bridge, dispatcher, partition } = delivery;
  await beforeThat?.();
  let error = firstError;
  while (willPass(delivery, error)) {
    dispatcher.decodeProblem = messageOf(error);
    const fields = { topic: partition.place.topic, error: dispatcher.decodeProblem };
    bridge.connection.settings.logger.warn(fields, 'decode failed; trying again');
    if (!(await dispatcher.waitOutOutage(DECODE_AGAIN_MS))) throw new Abandoned();
    dispatcher.decodeProblem = undefined;
    try {
      return await readRun(delivery);
    } catch (thrown) {
      error = thrown;
    }
  }
  const progress = inheritedProgress(delivery);
  if (error instanceof InvalidInputError)
    await park(delivery, rejection('invalid-input', recordError(error), progress));
  // A worker could not work out a key that the route makes, so it is parked, to be redriven.
  else if (delivery.route.keyOf ?? delivery.route.replay)
    await park(delivery, rejection('exhausted', recordError(error), progress));
  // A refinement threw. That is a failure like any other, so it is left to a run and its policy.
  else await toTemporal(delivery, { start: { progress } });
  return undefined;
}

/** Gives nothing for a record that cannot be read, and has gone to Temporal. `beforeThat` is done first. */
export function readOrSendOn(
  delivery: RoutedDelivery,
  beforeThat?: () => Promise<void>,
): Run | Promise<Run | undefined> {
  try {
    const run = readRun(delivery);
    return run instanceof Promise ? run.catch((error: unknown) => afterFailedRead(delivery, error, beforeThat)) : run;
  } catch (error) {
    return afterFailedRead(delivery, error, beforeThat);
  }
}
