import { Context } from '@temporalio/activity';
import { WorkflowNotFoundError } from '@temporalio/client';
import { ApplicationFailure, ApplicationFailureCategory } from '@temporalio/common';
import { GRPC, grpcCodeOf } from '../client/connection';
import { firstArgument } from '../client/history';
import { isStillAhead } from '../client/key-order';
import { describe, isOpen, joins, otherQueueOf, pendingOf, awaitResult } from '../client/runs';
import type { Activities } from '../core/format/activity-contracts';
import { SIGNALS } from '../core/format/stored-run';
import { fingerprintOnQueue } from '../core/runtime/ids';
import type { BulkItem } from '../core/format/stored-dead-letter';
import { attempt } from './attempt';
import { checkRedrive } from './redrive/check';
import { batchActivitiesOf } from './batch';
import { conclude } from './conclude';
import type { WorkerContext } from './worker-context';
import { park } from './park';
import { prepare } from './prepare';

export function activitiesOf(worker: WorkerContext): Activities {
  const { connection } = worker;
  return {
    ...batchActivitiesOf(worker),
    'dogged.prepare': (request) => prepare(worker, request),
    'dogged.attempt': (request) => attempt(worker, request),
    'dogged.conclude': (request, reason) => conclude(worker, request, reason),
    'dogged.park': (request) => park(worker, request),
    'dogged.clear': (request) => checkRedrive(worker, request),
    async 'dogged.pending'() {
      const run = await describe(connection, Context.current().info.workflowExecution?.workflowId ?? '');
      return run && pendingOf(connection, run);
    },
    async 'dogged.join'({ workflowId, memo }) {
      const run = await describe(connection, workflowId);
      const [fingerprint = ''] = memo.fingerprints;
      const heldOn = otherQueueOf(connection, run);
      if (heldOn) return { heldOn, variant: fingerprintOnQueue(fingerprint, connection.settings.taskQueue) };
      if (run && !(await joins(connection, run, fingerprint, worker.operations.get(run.type)))) return 'conflict';
      return !run || isOpen(run) ? 'running' : awaitResult(connection, workflowId, run.runId);
    },
    async 'dogged.isAhead'(id) {
      const isAhead = await isStillAhead(connection, id);
      if (!isAhead || Context.current().info.isLocal) return isAhead;
      const category = ApplicationFailureCategory.BENIGN;
      throw ApplicationFailure.create({ type: 'StillAhead', message: `${id} has not ended`, category });
    },
    async 'dogged.reply'(bulkId, reply) {
      await connection
        .call(({ workflow }) => workflow.getHandle(bulkId).signal(SIGNALS.reply, reply))
        .catch(
          (error: unknown) =>
            error instanceof WorkflowNotFoundError ||
            grpcCodeOf(error) === GRPC.invalidArgument ||
            Promise.reject(error),
        );
    },

    async 'dogged.selection'(id) {
      const payload = await firstArgument(connection, id);
      return payload ? connection.read<BulkItem[]>(payload) : [];
    },
  };
}
