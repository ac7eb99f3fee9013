// The way of one record, top to bottom. When it resolves, the record is done, durable, or gathered for a batch.
// No step is an async function: each of those makes two promises, and a busy route feels every one.
import { describe } from '../../client/runs/runs';
import { encode } from '../../core/format/values/stored-value';
import type { Soon } from '../../core/run/attempt-once';
import type { InlineSuccess } from '../../core/run/end-run';
import { type Handover, runInline } from '../../core/run/in-process/inline';
import type { Run } from '../../core/run/run';
import { runIdOf } from '../../core/runtime/ids';
import { Abandoned } from '../partitions/dispatcher';
import { importedFailure } from './backlog';
import { alone, crashesCaused, wasBatchedBefore, writeAhead } from './crashes';
import { type Delivery, orderTagOf, untilTemporalAnswers } from './delivery';
import { positionPrefixOf } from './kafka-record';
import { readOrSendOn } from './read-record';
import { park, type RoutedDelivery, toTemporal } from './to-temporal';

export function deliver(delivery: RoutedDelivery): Soon<void> {
  const { dispatcher, route, message } = delivery;
  dispatcher.checkGoing();
  if (wasBatchedBefore(delivery)) return undefined;
  if (route.backlog) return park(delivery, importedFailure(message));
  const run = readOrSendOn(delivery);
  return run instanceof Promise ? run.then((read) => read && chooseWay(delivery, read)) : chooseWay(delivery, run);
}

function chooseWay(delivery: RoutedDelivery, run: Run): Soon<void> {
  const { partition, message } = delivery;
  if (mustBeDurable(delivery, run)) return sendUntried(delivery, run);
  if (!partition.metadata.workflows.inheritedFor(message.offset)) return attemptInline(delivery, run);
  return hasRun(delivery, run).then((isThere) => (isThere ? sendUntried(delivery, run) : attemptInline(delivery, run)));
}

function attemptInline(delivery: RoutedDelivery, run: Run): Promise<void> {
  const { route, partition, message } = delivery;
  if (!partition.metadata.attempts.covers(message.offset))
    return writeAhead(delivery).then(() => attemptInline(delivery, run));
  return alone(delivery, (waits) => runInline(run, route.inline, waits)).then((step) => {
    // It met only an open breaker or a pause, and the partition is being given up: there is nothing to keep.
    if (step.status === 'handover' && !step.isOfTenant && step.start.progress?.attempts.length === 0)
      throw new Abandoned();
    const start = leftForTemporal(step);
    return start && toTemporal(delivery, { run, start });
  });
}

export function mustBeDurable(delivery: RoutedDelivery, run: Run): boolean {
  const { inline } = delivery.route;
  return inline === 0 || crashesCaused(delivery) !== undefined || followsARun(delivery) || mayBeParked(delivery, run);
}

export function sendUntried(delivery: RoutedDelivery, run: Run): Soon<void> {
  return toTemporal(delivery, { run, start: { progress: run.progress, begun: crashesCaused(delivery) } });
}

/** An earlier event of its Kafka key is in Temporal, or on its way there. */
function followsARun(delivery: RoutedDelivery): boolean {
  // A busy route would feel the digest of each key.
  if (delivery.partition.metadata.blockedKeys === 0 && !delivery.batcher?.hasKeys) return false;
  const tag = orderTagOf(delivery);
  if (tag === undefined) return false;
  return delivery.partition.metadata.lastRunOf(tag) !== undefined || delivery.batcher?.hasKey(tag) === true;
}

function mayBeParked({ bridge: { parkedKeys }, route, partition, message }: Delivery, run: Run): boolean {
  if (parkedKeys.isEmpty || route.batch) return false;
  const { name, definition } = route.operation;
  return parkedKeys.mayHave(
    name,
    definition.key || route.keyOf || route.replay ? run.identity().key : positionPrefixOf(partition.place, message),
  );
}

/** Only Temporal's "not found" means that there is none. Any other failure is tried again. */
async function hasRun(delivery: Delivery, run: Run): Promise<boolean> {
  const id = runIdOf(run.operation.name, run.identity().key);
  return (await untilTemporalAnswers(delivery, () => describe(delivery.bridge.connection, id))) !== undefined;
}

/** What the inline attempts have left for a workflow to do or to record, if anything. */
export function leftForTemporal(step: InlineSuccess | Handover): Handover['start'] | undefined {
  if (step.status === 'done') return asRecordOfCrash(step);
  const { ending } = step.start;
  return ending && ending.status !== 'succeeded' && !ending.park ? undefined : step.start;
}

/** A call that died with an earlier owner, and that reconcile has found, is on record nowhere unless it gets a run. */
function asRecordOfCrash({ value, progress }: InlineSuccess): Handover['start'] | undefined {
  const first = progress.attempts[0];
  if (first?.outcome !== 'reconciled' || first.error) return undefined;
  try {
    return { ending: { status: 'succeeded', value: encode(value, 'result'), progress } };
  } catch {
    // An inline result need not be storable.
    return { ending: { status: 'succeeded', progress } };
  }
}
