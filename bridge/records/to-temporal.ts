// Where a record goes that the bridge cannot finish itself: into a batch, or into a workflow of its own.
import { noProgress } from '../../core/format/progress';
import type { BatchEvent, EventState } from '../../core/format/stored-batch';
import type { Failure } from '../../core/format/stored-run';
import { positionKeyOf } from './kafka-record';
import {
  commitUntil,
  type Delivery,
  type Handing,
  handOver,
  reject,
  sourceWithin,
  storedValueOf,
} from './start-workflow';

/** `false` where it cannot share a workflow. Nothing is awaited between the look at its key's order and its gathering. */
async function gather(
  delivery: Delivery,
  { key, pinned, tag }: Omit<BatchEvent, 'source'>,
  state: EventState,
): Promise<boolean> {
  const { batcher, route } = delivery.dispatcher;
  const input =
    route.decode || delivery.message.value === null ? await storedValueOf(delivery).catch(() => undefined) : undefined;
  // Without an input, a worker would read the bytes as JSON.
  if (route.decode && input === undefined && !state.ending) return false;
  return batcher?.add(delivery, { key, pinned, tag, input, source: sourceWithin(delivery, Infinity) }, state) === true;
}

/** A record that cannot run. */
export async function park(delivery: Delivery, ending: Failure): Promise<void> {
  const key = positionKeyOf(delivery.partition.place, delivery.message);
  if (delivery.dispatcher.batcher && (await gather(delivery, { key }, { progress: ending.progress, ending }))) return;
  return reject(delivery, ending);
}

export async function toTemporal(delivery: Delivery, handing: Handing): Promise<void> {
  const { dispatcher, partition, message } = delivery;
  const { run, tag, start } = handing;
  // An event that has crashed the process, or whose key is not known, has a workflow to itself.
  if (dispatcher.batcher && run && start.begun === undefined) {
    const { ending, notBeforeMs: dueAtMs, progress = ending?.progress ?? noProgress() } = start;
    if (ending?.status === 'succeeded') return;
    if (
      await gather(delivery, { key: run.identity().key, pinned: run.input.pinned, tag }, { progress, dueAtMs, ending })
    )
      return;
  }
  // The run must find the batch that it is to wait for.
  if (tag !== undefined) await dispatcher.batcher?.drain();
  const { workflows } = partition.metadata;
  if (dispatcher.route.inline > 0)
    await commitUntil(delivery, () => workflows.extend(message.offset, () => partition.takenUpTo));
  return handOver(delivery, handing);
}
