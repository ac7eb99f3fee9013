// Whether a value that a key's owner has been sent will count, where no worker has said so. Only a discard can beat it.
import { SIGNALS } from '../../core/format/stored/run';
import type { TemporalConnection } from '../connection/connection';
import type { HeldBy } from './owner';
import { eventsOf, signalIn } from './workflow-events';

const TELLS_AN_ENDING = ['dogged.park', 'dogged.tell'];

export async function isSureToCount(connection: TemporalConnection, { is, workflow }: HeldBy): Promise<boolean> {
  const events = await eventsOf(connection, workflow.workflowId, workflow.runId);
  // It may have closed since it was found to be the owner.
  if (events.length > workflow.historyLength) return false;
  const unread = events.slice(events.findLastIndex((event) => event.workflowTaskCompletedEventAttributes) + 1);
  // An update shows in history only once the task that has taken it is over.
  const isInTask = unread.some((event) => event.workflowTaskStartedEventAttributes);
  if (is === 'letter')
    return !isInTask && unread.every((event) => (signalIn(event) ?? SIGNALS.settle) === SIGNALS.settle);
  const isDecided = events.some((event) =>
    TELLS_AN_ENDING.includes(event.activityTaskScheduledEventAttributes?.activityType?.name ?? ''),
  );
  return !isDecided && !(isInTask && events.some((event) => signalIn(event) === SIGNALS.cancel));
}
