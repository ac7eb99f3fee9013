// Where a record goes that the bridge cannot finish itself: into a batch, or into a workflow of its own.
import { noProgress } from '../../core/format/progress';
import type { BatchEvent, EventState } from '../../core/format/stored/batch';
import type { Failure, StoredValue } from '../../core/format/stored/run';
import { Soon } from '../../core/run/attempt-once';
import { Batcher } from '../batches/batcher';
import { storedValueOf } from './decode';
import { commitUntil, type Delivery, orderTagOf } from './delivery';
import { positionKeyOf } from './kafka-record';
import { type Handing, handOver, reject, sourceWithin } from './start-workflow';

export interface RoutedDelivery extends Delivery {
  /** Set on a route with `batch`. */
  batcher?: Batcher;
}

/**
 * Gathers it for a batch, or does `otherwise` where it cannot share a workflow. Nothing is awaited between the look at
 * its key's order and its gathering.
 */
function gatherOr(
  delivery: RoutedDelivery,
  { key, keyGiven, pinned, tag }: Omit<BatchEvent, 'source'>,
  state: EventState,
  otherwise: () => Promise<void>,
): Soon<void> {
  const { batcher, route, message } = delivery;
  if (!batcher) return otherwise();
  const gather = (input?: StoredValue): Soon<void> => {
    // Without an input, a worker would read the bytes as JSON.
    if (route.decode && input === undefined && !state.ending) return otherwise();
    const event = { key, keyGiven, pinned, tag, input, source: sourceWithin(delivery, Infinity) };
    return batcher.add(delivery, event, state) ? undefined : otherwise();
  };
  return route.decode || message.value === null ? storedValueOf(delivery).then(gather, () => gather()) : gather();
}

/** A record that cannot run. */
export function park(delivery: RoutedDelivery, ending: Failure): Soon<void> {
  const key = positionKeyOf(delivery.partition.place, delivery.message);
  return gatherOr(delivery, { key }, { progress: ending.progress, ending }, () => reject(delivery, ending));
}

async function toOwnWorkflow(delivery: RoutedDelivery, handing: Handing): Promise<void> {
  const { route, batcher, partition, message } = delivery;
  // The run must find the batch that it is to wait for.
  if (orderTagOf(delivery) !== undefined) await batcher?.drain();
  const { workflows } = partition.metadata;
  if (route.inline > 0) await commitUntil(delivery, () => workflows.extend(message.offset, () => partition.takenUpTo));
  return handOver(delivery, handing);
}

export function toTemporal(delivery: RoutedDelivery, handing: Handing): Soon<void> {
  const { run, start } = handing;
  const alone = (): Promise<void> => toOwnWorkflow(delivery, handing);
  // An event that has crashed the process, is pending, or whose key is not known, has a workflow to itself.
  if (!delivery.batcher || !run || start.begun !== undefined || start.progress?.pending) return alone();
  const { ending, notBeforeMs: dueAtMs, progress = ending?.progress ?? noProgress() } = start;
  if (ending?.status === 'succeeded') return undefined;
  const { key, keyGiven } = run.identity();
  const event = { key, keyGiven, pinned: run.input.pinned, tag: orderTagOf(delivery) };
  return gatherOr(delivery, event, { progress, dueAtMs, ending }, alone);
}
