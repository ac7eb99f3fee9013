import { proxyActivities } from '@temporalio/workflow';
import type { BridgeActivities } from '../../core/format/activity-contracts';
import type { Publication, Publications } from '../../core/format/stored-dead-letter';

/** Has a bridge of the record's group write it to the dead-letter topic, whenever one is running. */
export async function publishWorkflow(given: Publication | Publications): Promise<void> {
  const bridge = proxyActivities<BridgeActivities>({
    taskQueue: 'source' in given ? given.source.deadLetterTopic?.taskQueue : given.taskQueue,
    startToCloseTimeout: '1 minute',
    retry: { initialInterval: '500ms', maximumInterval: '1 minute' },
  });
  await ('source' in given ? bridge['dogged.publish'](given) : bridge['dogged.publishMany'](given));
}
