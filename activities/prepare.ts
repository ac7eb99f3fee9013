import { Context } from '@temporalio/activity';
import { inWords } from '../policy/words';
import type { Prepared, PrepareRequest } from '../operation/activity-shapes';
import { rejection } from '../operation/attempts';
import type { Operation } from '../operation/define';
import { recordError } from '../operation/error-record';
import { InvalidInputError } from '../operation/errors';
import { checkKey, runIdOf } from '../operation/identity';
import type { Identity, Plan } from '../operation/shapes';
import { contentOf, keyOf, readInput } from '../operation/validate';
import { type Host, notKnownHere, rateQueueOf } from './host';

export function planOf(host: Host, operation: Operation): Plan {
  const { policy, timeoutMs } = operation;
  return { schedule: policy.schedule, timeoutMs, words: inWords(policy), taskQueue: rateQueueOf(host, operation) };
}

/** The key that the start gave, or else the one to fall back on. Another SDK gives it as the id's second part. */
function identityOf({ operation, key, keyGiven, workflowId, foreign }: PrepareRequest): Identity & { open: boolean } {
  if (key !== undefined) return { key, keyGiven, open: false };
  const suffix = workflowId.startsWith(`${operation}/`) ? workflowId.slice(operation.length + 1) : '';
  const given = foreign === true && suffix !== '';
  return { key: suffix || workflowId, keyGiven: given, open: !given };
}

/** A run's first step: checks the input, settles the key, and gives the policy for history to record. */
export async function prepare(host: Host, request: PrepareRequest): Promise<Prepared> {
  const { open, ...identity } = identityOf(request);
  const operation = host.operations.get(request.operation);
  try {
    if (request.unfit) throw new InvalidInputError(`${request.operation}: ${request.unfit}`);
    if (!operation) {
      if (Context.current().info.isLocal) return { identity, graceMs: host.unknownOperationGraceMs };
      throw notKnownHere(request.operation);
    }
    const input = await readInput(operation, request.input);
    const derived = open ? keyOf(operation, input) : undefined;
    identity.key = checkKey(derived ?? identity.key, `${operation.name}: key`);
    const workflowId = runIdOf(operation.name, identity.key);
    const misplaced = derived !== undefined || identity.keyGiven === true;
    if (request.asStep || (misplaced && workflowId !== request.workflowId && !request.settled)) {
      return { identity, target: { workflowId, memo: { fingerprints: [contentOf(operation, request.input)] } } };
    }
    return { identity, plan: planOf(host, operation) };
  } catch (error) {
    if (!(error instanceof InvalidInputError)) throw error;
    return { identity, ending: rejection('invalid-input', recordError(error)) };
  }
}
