// The way of many records of one partition, for an inline route whose operation has `runBatch`.
import { runManyInline } from '../../core/run/in-process/inline';
import type { Run } from '../../core/run/run';
import type { Message } from '../kafka/cluster';
import { alone, wasBatchedBefore, writeAhead } from './crashes';
import { leftForTemporal, mustBeDurable, sendUntried } from './deliver';
import { orderTagOf } from './delivery';
import { readOrSendOn } from './read-record';
import { type RoutedDelivery, toTemporal } from './to-temporal';

interface Read {
  delivery: RoutedDelivery;
  run: Run;
}

export async function deliverMany(common: Omit<RoutedDelivery, 'message'>, messages: Message[]): Promise<void> {
  const { bridge, dispatcher, route, batcher, partition } = common;
  const waiting: Read[] = [];
  // What came before an unreadable record in its key must not be overtaken.
  const attemptEarlierOnes = route.ordered ? () => attemptAll(waiting.splice(0)) : undefined;
  for (const message of messages) {
    const delivery = { bridge, dispatcher, route, batcher, partition, message };
    if (wasBatchedBefore(delivery)) continue;
    const read = readOrSendOn(delivery, attemptEarlierOnes);
    const run = read instanceof Promise ? await read : read;
    if (run) waiting.push({ delivery, run });
  }
  await attemptAll(waiting);
}

async function attemptAll(events: Read[]): Promise<void> {
  for (let waiting = events; waiting.length > 0;) {
    const { now, later } = await nextCall(waiting);
    waiting = later;
    const last = now.at(-1)?.delivery;
    if (!last) continue;
    await writeAhead(last);
    const { inline, concurrency } = last.route;
    const runs = now.map(({ run }) => run);
    const steps = await alone(last, (waits) => runManyInline(runs, inline, waits, concurrency));
    let index = 0;
    for (const { delivery, run } of now) {
      const step = steps[index++];
      const start = step && leftForTemporal(step);
      if (start) await toTemporal(delivery, { run, start });
    }
  }
}

/** A call may succeed for one item and fail for another, so it takes only one event of each Kafka key. */
async function nextCall(waiting: Read[]): Promise<{ now: Read[]; later: Read[] }> {
  const now: Read[] = [];
  const later: Read[] = [];
  const tags = new Set<string>();
  for (const each of waiting) {
    const tag = orderTagOf(each.delivery);
    if (tag !== undefined && tags.has(tag)) later.push(each);
    else if (mustBeDurable(each.delivery, each.run)) await sendUntried(each.delivery, each.run);
    else {
      now.push(each);
      if (tag !== undefined) tags.add(tag);
    }
  }
  return { now, later };
}
