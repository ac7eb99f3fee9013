import {
  ApplicationFailure,
  CancellationScope,
  ChildWorkflowFailure,
  executeChild,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import { recordError, toError } from '../../core/format/errors/error-record';
import { failedBy } from '../../core/format/errors/workflow-failure';
import { readOutcome, type Outcome } from '../../core/format/outcome';
import type { Target, WorkflowResult } from '../../core/format/stored/activity-contracts';
import { FAILURES, FORMAT, type StoredOutcome, type StoredValue } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { encode } from '../../core/format/values/stored-value';
import { local } from '../activity-proxies';
import { isConflict, startOrJoin } from '../run/child-run';
import { conflictFailure, OperationFailure } from '../run/failure';

// One run as the child of a user's workflow.

interface ChildOptions {
  key?: string;
  taskQueue?: string;
  /** For the Temporal UI. */
  summary?: string;
  parksDoubt?: true;
  /** Awaited before the run is started or joined. */
  beforeStart?(target: Target): Promise<unknown>;
}

export interface ChildRun {
  id: string;
  /** Rejects for a conflict. */
  result: Promise<WorkflowResult>;
}

/** For a child that finds its own key, as after a start by name. */
export const KEY_OPEN: Target['memo'] = { fingerprints: [], keyOpen: true };

function encodeInput(name: string, input: unknown): StoredValue {
  try {
    return encode(input, `${name}: input`);
  } catch (error) {
    throw new OperationFailure(name, { reason: 'invalid-input', error: recordError(error), attempts: [] });
  }
}

function startOf({ parksDoubt }: ChildOptions): Start {
  const { workflowId, firstExecutionRunId } = workflowInfo();
  return { dogged: FORMAT, parent: { id: workflowId, firstRunId: firstExecutionRunId }, parksDoubt };
}

async function viaOtherWorker(
  name: string,
  input: StoredValue,
  workflowId: string,
  options: ChildOptions,
): Promise<WorkflowResult> {
  const { key, taskQueue, summary } = options;
  try {
    const outcome = await executeChild<(input: StoredValue, start: Start) => Promise<StoredOutcome>>(name, {
      workflowId,
      taskQueue,
      args: [input, { ...startOf(options), key, keyGiven: key !== undefined }],
      memo: { dogged: KEY_OPEN },
      parentClosePolicy: 'ABANDON',
      staticSummary: summary,
    });
    return { outcome };
  } catch (error) {
    const cause = error instanceof ChildWorkflowFailure ? error.cause : toError(error);
    if (cause instanceof ApplicationFailure && cause.type === FAILURES.conflict) {
      const [id, heldOn] = cause.details ?? [];
      throw conflictFailure(String(id), typeof heldOn === 'string' ? heldOn : undefined);
    }
    return failedBy(cause);
  }
}

async function atTarget(
  name: string,
  args: [StoredValue, Start],
  target: Target,
  { summary }: ChildOptions,
): Promise<WorkflowResult> {
  const result = await startOrJoin(name, args, target, { staticSummary: summary });
  if (isConflict(result)) throw conflictFailure(target.workflowId, result === 'conflict' ? undefined : result.heldOn);
  return result;
}

export async function startAsChild(name: string, input: unknown, options: ChildOptions): Promise<ChildRun> {
  const { key, taskQueue = workflowInfo().taskQueue } = options;
  const storedValue = encodeInput(name, input);
  const workflowId = `${name}/${uuid4()}`;
  const request = { operation: name, input: storedValue, key, keyGiven: key !== undefined, workflowId, asStep: true };
  const prepared = taskQueue === workflowInfo().taskQueue ? await local['dogged.prepare'](request) : undefined;
  if (prepared && 'ending' in prepared && 'error' in prepared.ending)
    throw new OperationFailure(name, { reason: 'invalid-input', error: prepared.ending.error, attempts: [] });
  const found = prepared && 'target' in prepared ? prepared : undefined;
  if (options.beforeStart) await options.beforeStart(found?.target ?? { workflowId, memo: KEY_OPEN });
  if (!found) return { id: workflowId, result: viaOtherWorker(name, storedValue, workflowId, options) };
  const { target, identity } = found;
  return {
    id: target.workflowId,
    result: atTarget(name, [storedValue, { ...startOf(options), ...identity }], target, options),
  };
}

export async function outcomeOf(id: string, result: WorkflowResult): Promise<Outcome> {
  if ('outcome' in result) return readOutcome(result.outcome);
  const scope = CancellationScope.current();
  if (scope.consideredCancelled) await scope.cancelRequested;
  throw new OperationFailure(id, result.failure);
}
