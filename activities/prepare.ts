import { Context } from '@temporalio/activity';
import { shown } from '../client/dead-letters/read';
import { firstArgument } from '../client/runs/workflow-events';
import { inputInBytes } from '../core/dead-letter/patch';
import { recordError } from '../core/format/errors/error-record';
import { InvalidInputError } from '../core/format/errors/public-errors';
import { noProgress, rejection } from '../core/format/progress';
import type { Prepared, PrepareRequest } from '../core/format/stored/activity-contracts';
import type { Labels } from '../core/format/stored/labels';
import { callsOf } from '../core/format/stored/read-calls';
import type { Identity, Plan } from '../core/format/stored/run';
import { hasLeaf, mayBeRounded } from '../core/format/values/stored-value';
import { isInDoubt } from '../core/life/calls';
import { fairnessKeyOf, labelsIn, labelsOf } from '../core/operation/input/labels';
import type { Operation } from '../core/operation/operation';
import { type RunInput, storedInput } from '../core/operation/input/run-input';
import { contentOf, keyOf } from '../core/operation/input/validate';
import { inWords } from '../core/policy/policy-in-words';
import { resultOf } from '../core/run/end-run';
import { afterFailedParse } from '../core/run/failed-attempt';
import { checkKey, runIdOf } from '../core/runtime/ids';
import { notKnownHere } from './unknown-operation';
import { ownQueueOf, runOf, type WorkerContext } from './worker-context';

export function planOf(worker: WorkerContext, operation: Operation, labels?: Labels): Plan {
  const { policy, timeoutMs } = operation;
  const { priority, onOutcome } = operation.definition;
  return {
    schedule: policy.schedule,
    timeoutMs,
    words: inWords(policy),
    taskQueue: ownQueueOf(worker, operation),
    priority,
    tenant: fairnessKeyOf(labels?.tenant),
    tellsOutcome: onOutcome && true,
  };
}

/** The key that the start gave, or else the one to fall back on. Another SDK gives it as the id's second part. */
function identityOf({ operation, key, keyGiven, workflowId, foreign }: PrepareRequest): Identity & { open: boolean } {
  if (key !== undefined) return { key, keyGiven, open: false };
  const suffix = workflowId.startsWith(`${operation}/`) ? workflowId.slice(operation.length + 1) : '';
  const given = foreign === true && suffix !== '';
  return { key: suffix || workflowId, keyGiven: given, open: !given };
}

/** Temporal's JSON reader rounds another SDK's numbers in silence, so large ones are checked against the bytes. */
async function refuseRounded(
  { connection }: WorkerContext,
  operation: Operation,
  request: PrepareRequest,
): Promise<void> {
  if (!request.foreign || !hasLeaf(request.input, mayBeRounded)) return;
  const bytes = (await firstArgument(connection, request.workflowId))?.data;
  const exact = bytes && inputInBytes(bytes);
  if (exact !== undefined) await storedInput(operation, exact).peek();
}

async function accept(
  worker: WorkerContext,
  operation: Operation,
  request: PrepareRequest,
  input: RunInput,
): Promise<Prepared> {
  const { open, ...identity } = identityOf(request);
  const parsed = await input.peek();
  await refuseRounded(worker, operation, request);
  const derived = open ? keyOf(operation, parsed) : undefined;
  identity.key = checkKey(derived ?? identity.key, `${operation.name}: key`);
  identity.pinned = await input.pinnedBeside(request.input);
  identity.labels = labelsOf(operation, parsed);
  const workflowId = runIdOf(operation.name, identity.key);
  const misplaced = derived !== undefined || identity.keyGiven === true;
  if (request.asStep || (misplaced && workflowId !== request.workflowId && !request.settled)) {
    return { identity, target: { workflowId, memo: { fingerprints: [contentOf(operation, request.input)] } } };
  }
  return { identity, plan: planOf(worker, operation, identity.labels) };
}

async function afterRefusal(
  worker: WorkerContext,
  operation: Operation,
  request: PrepareRequest,
  error: unknown,
): Promise<Prepared> {
  const { open: _open, ...rest } = identityOf(request);
  const { input, pinned, progress = noProgress() } = request;
  const identity = { ...rest, pinned, labels: labelsIn(operation, shown(input)) };
  const plan = planOf(worker, operation, identity.labels);

  const isInvalid = error instanceof InvalidInputError;
  // Reconcile and recover rules may take long, so they are left to the attempt activity.
  if (isInDoubt(callsOf(progress)) || (pinned && !isInvalid)) return { identity, plan };
  if (isInvalid) return { identity, ending: rejection('invalid-input', recordError(error), progress) };
  if (request.asStep) return { identity, retryInMs: 0, progress };
  const run = runOf(worker, operation, { ...identity, operation: operation.name, input, plan, progress });
  run.input.giveUpOnSchema();
  const step = await afterFailedParse(run, error, Date.now());
  return 'waitMs' in step ? { identity, retryInMs: step.waitMs, progress } : { identity, ending: resultOf(step) };
}

/** A run's first step: checks the input, settles the key, and gives the policy for history to record. */
export async function prepare(worker: WorkerContext, request: PrepareRequest): Promise<Prepared> {
  const { open: _open, ...identity } = identityOf(request);
  if (request.unfit) {
    const error = new InvalidInputError(`${request.operation}: ${request.unfit}`);
    return { identity, ending: rejection('invalid-input', recordError(error)) };
  }
  const operation = worker.operations.get(request.operation);
  if (!operation) {
    if (!Context.current().info.isLocal) throw notKnownHere(request.operation);
    return { identity: { ...identity, pinned: request.pinned }, graceMs: worker.unknownOperationGraceMs };
  }
  const input = storedInput(operation, request.input, request.pinned);
  return accept(worker, operation, request, input).catch((error: unknown) =>
    afterRefusal(worker, operation, request, error),
  );
}
