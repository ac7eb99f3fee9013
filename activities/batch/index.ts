import { Context } from '@temporalio/activity';
import type { BatchActivities } from '../../core/format/activity-contracts';
import { eventIdOf } from '../../core/format/shared-marks';
import type { Letter, RedriveCheck } from '../../core/format/stored-dead-letter';
import { planOf } from '../prepare';
import { notKnownHere, type WorkerContext } from '../worker-context';
import { attemptBatch } from './attempt-batch';
import { discardShared, settleShared } from './change-shared';
import { parkBatch } from './park-batch';
import { checkEvent, ownLetters, ownWorkflow, planShared } from './plan-shared';
import { separate } from './separate';

export function batchActivitiesOf(worker: WorkerContext): BatchActivities {
  const letterAt = async (index: number): Promise<Letter> => (await ownLetters(worker))[index] as Letter;
  return {
    async 'dogged.prepareBatch'(name) {
      const operation = worker.operations.get(name);
      if (operation) return planOf(worker, operation);
      if (Context.current().info.isLocal) return { graceMs: worker.unknownOperationGraceMs };
      throw notKnownHere(name);
    },
    'dogged.attemptBatch': (batch) => attemptBatch(worker, batch),
    'dogged.parkBatch': (batch) => parkBatch(worker, batch),
    'dogged.planShared': (shared, request) => planShared(worker, shared, request),
    'dogged.settleShared': (memo, planned, result) => settleShared(worker, memo, planned, result ?? undefined),
    'dogged.discardShared': (memo, request) => discardShared(worker, memo, request),
    async 'dogged.previewShared'(request): Promise<RedriveCheck | 'elsewhere'> {
      const [selected = { index: 0 }] = request.events;
      return checkEvent(worker, await letterAt(selected.index), request, selected, true);
    },
    async 'dogged.separate'(index) {
      await separate(worker, eventIdOf(ownWorkflow().workflowId, index), await letterAt(index));
    },
  };
}
