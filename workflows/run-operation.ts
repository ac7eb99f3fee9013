import { CancellationScope, ChildWorkflowFailure, executeChild, uuid4, workflowInfo } from '@temporalio/workflow';
import type { WorkflowResult } from '../core/format/activity-contracts';
import type { Operation } from '../core/operation/define';
import { type Outcome, readOutcome } from '../core/format/outcome';
import { failedBy } from '../core/format/workflow-failure';
import { FAILURES, FORMAT, type StoredOutcome, type StoredValue } from '../core/format/stored-run';
import { encode } from '../core/format/stored-value';
import { local } from './activity-proxies';
import { isConflict, startOrJoin } from './child-run';
import { conflictFailure, OperationFailure } from './failure';

type Types<O> = O extends Operation<infer Input, infer Value> ? { input: Input; value: Value } : never;

/** Options for `runOperation`. */
export interface StepOptions {
  /** The run's identity. It wins over the operation's `key`. */
  key?: string;
  /** Where the operation's workers are. Default: this workflow's task queue. */
  taskQueue?: string;
}

function encodeInput(name: string, input: unknown): StoredValue {
  try {
    return encode(input, `${name}: input`);
  } catch (error) {
    const { name: type, message } = error as Error;
    throw new OperationFailure(name, { reason: 'invalid-input', error: { type, message }, attempts: [] });
  }
}

/** This worker does not know the operation or could not check the input, so the child finds its own key, as after a start by name. */
async function viaOtherWorker(
  name: string,
  input: StoredValue,
  workflowId: string,
  { key, taskQueue }: StepOptions,
): Promise<WorkflowResult> {
  try {
    const args = [input, { dogged: FORMAT, key, keyGiven: key !== undefined }];
    return {
      outcome: (await executeChild(name, {
        workflowId,
        taskQueue,
        args,
        memo: { dogged: { fingerprints: [], keyOpen: true } },
        parentClosePolicy: 'ABANDON',
      })) as StoredOutcome,
    };
  } catch (error) {
    const cause = error instanceof ChildWorkflowFailure ? error.cause : (error as Error);
    if ((cause as { type?: string } | undefined)?.type === FAILURES.conflict) throw cause;
    return failedBy(cause);
  }
}

/**
 * Runs an operation as one step of your own workflow, and waits for its outcome. Throws `OperationFailure` if it ends
 * with no value. For types, import the operation as a type: `runOperation<typeof charge>('charge', order)`.
 */
export async function runOperation<O extends Operation<unknown, unknown> = Operation>(
  name: string,
  input: Types<O>['input'],
  options: StepOptions = {},
): Promise<Outcome<Types<O>['value']>> {
  const { key, taskQueue = workflowInfo().taskQueue } = options;
  const storedValue = encodeInput(name, input);
  const workflowId = `${name}/${uuid4()}`;
  const prepared =
    taskQueue === workflowInfo().taskQueue
      ? await local['dogged.prepare']({
          operation: name,
          input: storedValue,
          key,
          keyGiven: key !== undefined,
          workflowId,
          asStep: true,
        })
      : undefined;
  if (prepared && 'ending' in prepared && 'error' in prepared.ending)
    throw new OperationFailure(name, { reason: 'invalid-input', error: prepared.ending.error, attempts: [] });
  const target = prepared && 'target' in prepared ? prepared.target : undefined;
  const result = target
    ? await startOrJoin(name, [storedValue, { dogged: FORMAT, ...prepared?.identity }], target)
    : await viaOtherWorker(name, storedValue, workflowId, options);
  if (isConflict(result))
    throw conflictFailure(target?.workflowId ?? name, result === 'conflict' ? undefined : result.heldOn);
  if ('outcome' in result) return readOutcome(result.outcome);
  const scope = CancellationScope.current();
  if (scope.consideredCancelled) await scope.cancelRequested;
  throw new OperationFailure(target?.workflowId ?? name, result.failure);
}
