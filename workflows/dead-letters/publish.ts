import { proxyActivities } from '@temporalio/workflow';
import type { BridgeActivities } from '../../core/format/stored/activity-contracts';
import type { Notices, Publication, Publications } from '../../core/format/stored/publish';
import { workerFacts } from '../../core/format/worker-facts';

/**
 * Tries until it gets out: a write to a dead-letter topic, which any bridge of the record's group makes, or calls of
 * `onParked`, which any worker does.
 */
export async function publishWorkflow(given: Publication | Publications | Notices): Promise<void> {
  const sender = proxyActivities<Record<keyof BridgeActivities, (argument: typeof given) => Promise<void>>>({
    taskQueue: 'source' in given ? given.source.deadLetterTopic?.taskQueue : given.taskQueue,
    retry: { initialInterval: '500ms', maximumInterval: '1 minute' },
    ...('notices' in given
      ? { scheduleToCloseTimeout: '30 days', heartbeatTimeout: workerFacts().heartbeatTimeoutMs }
      : { startToCloseTimeout: '1 minute' }),
  });
  await sender['source' in given ? 'dogged.publish' : 'dogged.publishMany'](given);
}
