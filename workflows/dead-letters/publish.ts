import { proxyActivities } from '@temporalio/workflow';
import type { BridgeActivities } from '../../core/format/activity-contracts';
import type { Publication } from '../../core/format/stored-dead-letter';

/** Has a bridge of the record's group write it to the dead-letter topic, whenever one is running. */
export async function publishWorkflow(publication: Publication): Promise<void> {
  await proxyActivities<BridgeActivities>({
    taskQueue: publication.source.deadLetterTopic?.taskQueue,
    startToCloseTimeout: '1 minute',
    retry: { initialInterval: '500ms', maximumInterval: '1 minute' },
  })['dogged.publish'](publication);
}
