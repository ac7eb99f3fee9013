import { condition, defineSignal, patched, proxyActivities, setHandler } from '@temporalio/workflow';
import type { BridgeActivities } from '../core/format/stored/activity-contracts';
import type { OutcomeNotice } from '../core/format/stored/outcomes';
import { SIGNALS } from '../core/format/stored/run';
import { isPlainObject } from '../core/format/values/stored-value';
import { remote } from './activity-proxies';
import { shielded } from './dead-letters/requests';
import { signalIfOpen } from './signal-if-open';

// The endings of one key, told one after another. It closes when none is left, and the next ending starts it again.

const RETRY = { initialInterval: '500ms', maximumInterval: '1 minute' } as const;

function isNotice(value: unknown): value is OutcomeNotice {
  return isPlainObject(value) && typeof value.id === 'string' && typeof value.operation === 'string';
}

function tellHook(notice: OutcomeNotice): Promise<void> {
  return remote({ retry: RETRY, summary: notice.status })['dogged.onOutcome'](notice);
}

function tellTopic(notice: OutcomeNotice): Promise<void> | undefined {
  if (!notice.topic) return undefined;
  const { taskQueue } = notice.topic;
  const bridge = proxyActivities<BridgeActivities>({ taskQueue, startToCloseTimeout: '1 minute', retry: RETRY });
  return bridge['dogged.publishOutcome'](notice);
}

async function releaseHeld({ held = [] }: OutcomeNotice): Promise<void> {
  for (const id of held) await signalIfOpen(id, SIGNALS.release);
}

/** The hook and the topic each go at their own pace, so that a bridge which is down holds up no hook. */
async function tellApart(queue: OutcomeNotice[]): Promise<void> {
  let [hook, topic] = [Promise.resolve(), Promise.resolve()];
  let untold = 0;
  // Only an operator can fail these activities, and means by that to pass one notice over.
  const goOn = (): void => undefined;
  for (const notice of queue) {
    hook = hook.then(() => tellHook(notice)).catch(goOn);
    topic = topic.then(() => tellTopic(notice)).catch(goOn);
    untold++;
    void Promise.all([hook, topic])
      .then(() => releaseHeld(notice))
      .then(() => untold--);
    await condition(() => untold === 0 || queue.at(-1) !== notice);
  }
}

export const outcomesWorkflow = shielded(async (): Promise<void> => {
  const queue: OutcomeNotice[] = [];
  setHandler(defineSignal<[unknown]>(SIGNALS.outcome), (notice) => {
    if (isNotice(notice) && !queue.some(({ id }) => id === notice.id)) queue.push(notice);
  });
  if (patched('hook-and-topic-apart')) return tellApart(queue);
  for (const notice of queue) {
    await Promise.all([tellHook(notice), tellTopic(notice)]);
    if (notice.held) await releaseHeld(notice);
  }
});
