import { setWorkflowOptions, workflowInfo } from '@temporalio/workflow';
import { BATCH_WORKFLOW } from '../core/format/stored/batch';
import { CENSUS_WORKFLOW } from '../core/format/stored/census';
import { HELD_WORKFLOW } from '../core/format/stored/held';
import {
  ANSWER_WORKFLOW,
  BULK_WORKFLOW,
  ERASED_WORKFLOW,
  ERASURE_WORKFLOW,
  OUTCOMES_WORKFLOW,
  PUBLISH_WORKFLOW,
  RECOVERY_WORKFLOW,
  SELECTION_WORKFLOW,
  TAKEOVER_WORKFLOW,
} from '../core/format/stored/run';
import { SAGA_GUARD_WORKFLOW } from '../core/format/stored/saga';
import { SHARED_WORKFLOW } from '../core/format/stored/shared';
import { workerFacts } from '../core/format/worker-facts';
import { answerWorkflow } from './answers';
import { batchWorkflow } from './batch/batch';
import { censusWorkflow } from './census';
import { bulkWorkflow } from './dead-letters/bulk';
import { publishWorkflow } from './dead-letters/publish';
import { recoveryWorkflow } from './dead-letters/recovery';
import { sharedRecoveryWorkflow } from './dead-letters/shared-recovery';
import { takeoverWorkflow } from './dead-letters/take-over';
import { erasedWorkflow, erasureWorkflow } from './erasure';
import { heldWorkflow } from './held';
import { outcomesWorkflow } from './outcomes';
import { operationWorkflow } from './run/operation';
import { guardWorkflow } from './steps/guard';

// Histories from earlier releases replay on all of these, so any change to their commands goes under patched().
const OWN = new Map<string, (first: never, second: never) => Promise<unknown>>([
  [RECOVERY_WORKFLOW, recoveryWorkflow],
  [BULK_WORKFLOW, bulkWorkflow],
  [SELECTION_WORKFLOW, heldWorkflow],
  [HELD_WORKFLOW, heldWorkflow],
  [PUBLISH_WORKFLOW, publishWorkflow],
  [OUTCOMES_WORKFLOW, outcomesWorkflow],
  [BATCH_WORKFLOW, batchWorkflow],
  [SHARED_WORKFLOW, sharedRecoveryWorkflow],
  [ANSWER_WORKFLOW, answerWorkflow],
  [TAKEOVER_WORKFLOW, takeoverWorkflow],
  [SAGA_GUARD_WORKFLOW, guardWorkflow],
  [CENSUS_WORKFLOW, censusWorkflow],
  [ERASURE_WORKFLOW, erasureWorkflow],
  [ERASED_WORKFLOW, erasedWorkflow],
]);

/** Every workflow of Dogged's. Temporal calls a module's default export for each type that it does not export by name. */
export function dispatch(first?: unknown, second?: unknown): Promise<unknown> {
  const own = OWN.get(workflowInfo().workflowType);
  return own ? own(first as never, second as never) : operationWorkflow(first, second);
}

/** A dead letter outlives many deploys, and its redrive is meant to run the mended code. Runs keep the worker's default. */
function versioningOfType(): { versioningBehavior?: 'AUTO_UPGRADE' } {
  // Temporal refuses any behaviour from a worker that is not versioned.
  const followsCurrent = workerFacts().isVersioned && OWN.has(workflowInfo().workflowType);
  return followsCurrent ? { versioningBehavior: 'AUTO_UPGRADE' } : {};
}

setWorkflowOptions(versioningOfType, dispatch);
