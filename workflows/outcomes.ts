import { defineSignal, proxyActivities, setHandler } from '@temporalio/workflow';
import type { BridgeActivities } from '../core/format/stored/activity-contracts';
import type { OutcomeNotice } from '../core/format/stored/outcomes';
import { SIGNALS } from '../core/format/stored/run';
import { isPlainObject } from '../core/format/values/stored-value';
import { remote } from './activity-proxies';
import { shielded } from './dead-letters/requests';

// The endings of one key, told one after another. It closes when none is left, and the next ending starts it again.

const RETRY = { initialInterval: '500ms', maximumInterval: '1 minute' } as const;

function isNotice(value: unknown): value is OutcomeNotice {
  return isPlainObject(value) && typeof value.id === 'string' && typeof value.operation === 'string';
}

export const outcomesWorkflow = shielded(async (): Promise<void> => {
  const queue: OutcomeNotice[] = [];
  setHandler(defineSignal<[unknown]>(SIGNALS.outcome), (notice) => {
    if (isNotice(notice) && !queue.some(({ id }) => id === notice.id)) queue.push(notice);
  });
  for (const notice of queue) {
    const bridge =
      notice.topic &&
      proxyActivities<BridgeActivities>({
        taskQueue: notice.topic.taskQueue,
        startToCloseTimeout: '1 minute',
        retry: RETRY,
      });
    await Promise.all([
      remote({ retry: RETRY, summary: notice.status })['dogged.onOutcome'](notice),
      bridge?.['dogged.publishOutcome'](notice),
    ]);
  }
});
