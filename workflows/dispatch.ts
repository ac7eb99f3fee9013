import { workflowInfo } from '@temporalio/workflow';
import { BULK_WORKFLOW, PUBLISH_WORKFLOW, RECOVERY_WORKFLOW, SELECTION_WORKFLOW } from '../operation/shapes';
import { bulkWorkflow, selectionWorkflow } from './bulk';
import { operationWorkflow } from './operation';
import { publishWorkflow } from './publish';
import { recoveryWorkflow } from './recovery';

// Histories from earlier releases replay on all of these, so any change to their commands goes under patched().
const OWN = new Map<string, (argument: never) => Promise<unknown>>([
  [RECOVERY_WORKFLOW, recoveryWorkflow],
  [BULK_WORKFLOW, bulkWorkflow],
  [SELECTION_WORKFLOW, selectionWorkflow],
  [PUBLISH_WORKFLOW, publishWorkflow],
]);

/** Every workflow of Dogged's. Temporal calls a module's default export for each type that it does not export by name. */
export function dispatch(first?: unknown, second?: unknown): Promise<unknown> {
  const own = OWN.get(workflowInfo().workflowType);
  return own ? own(first as never) : operationWorkflow(first, second);
}
