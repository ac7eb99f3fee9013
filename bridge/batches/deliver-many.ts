// The way of many records of one partition, for an inline route whose operation has `runBatch`.
import type { InlineSuccess } from '../../core/attempt/end-run';
import { type Handover, runManyInline } from '../../core/attempt/inline';
import type { Run } from '../../core/attempt/run';
import type { Message } from '../kafka/cluster';
import {
  afterFailedRead,
  alone,
  crashesCaused,
  followsARun,
  leftForTemporal,
  orderTagOf,
  readRun,
  wasBatchedBefore,
  writeAhead,
} from '../records/deliver';
import type { Delivery } from '../records/start-workflow';
import { toTemporal } from '../records/to-temporal';

interface Read {
  delivery: Delivery;
  run: Run;
  tag?: string;
}

/** A call may succeed for one item and fail for another, so it takes only one event of each Kafka key. */
async function nextCall(waiting: Read[]): Promise<{ now: Read[]; later: Read[] }> {
  const [now, later]: [Read[], Read[]] = [[], []];
  const tags = new Set<string>();
  for (const each of waiting) {
    const { delivery, run, tag } = each;
    const begun = crashesCaused(delivery);
    if (tag !== undefined && tags.has(tag)) later.push(each);
    else if (begun !== undefined || followsARun(delivery, tag))
      await toTemporal(delivery, { run, tag, start: { progress: run.progress, begun } });
    else if (now.push(each) && tag !== undefined) tags.add(tag);
  }
  return { now, later };
}

export async function deliverMany(common: Omit<Delivery, 'message'>, messages: Message[]): Promise<void> {
  const { bridge, dispatcher, partition } = common;
  const waiting: Read[] = [];
  for (const message of messages) {
    const delivery = { bridge, dispatcher, partition, message };
    if (wasBatchedBefore(delivery)) continue;
    try {
      const run = readRun(delivery);
      waiting.push({ delivery, run: run instanceof Promise ? await run : run, tag: orderTagOf(delivery) });
    } catch (error) {
      // What came before it in its key must not be overtaken.
      if (dispatcher.route.ordered) await attemptAll(waiting.splice(0));
      await afterFailedRead(delivery, error);
    }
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
    const { inline, concurrency } = last.dispatcher.route;
    const steps = await alone(last, (waits) =>
      runManyInline(
        now.map(({ run }) => run),
        inline,
        waits,
        concurrency,
      ),
    );
    for (let index = 0; index < steps.length; index++) {
      const start = leftForTemporal(steps[index] as InlineSuccess | Handover);
      const { delivery, run, tag } = now[index] as Read;
      if (start) await toTemporal(delivery, { run, tag, start });
    }
  }
}
