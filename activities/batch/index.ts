import { Context } from '@temporalio/activity';
import { newsOfBatch } from '../../client/runs/batches';
import type { BatchActivities } from '../../core/format/stored/activity-contracts';
import type { Letter, RedriveCheck } from '../../core/format/stored/dead-letter';
import { notYet } from '../current-activity';
import { planOf } from '../prepare';
import { discardShared, settleShared } from '../shared/change-shared';
import { ownEventId, ownLetters } from '../shared/own-letters';
import { checkEvent, planShared } from '../shared/plan-shared';
import { separate } from '../shared/separate';
import { notKnownHere } from '../unknown-operation';
import type { WorkerContext } from '../worker-context';
import { attemptBatch } from './attempt-batch';
import { parkBatch } from './park-batch';

export function batchActivitiesOf(worker: WorkerContext): BatchActivities {
  const letterAt = async (index: number): Promise<Letter> => (await ownLetters(worker)).at(index);
  return {
    async 'dogged.prepareBatch'(name) {
      const operation = worker.operations.get(name);
      if (operation) return planOf(worker, operation);
      if (Context.current().info.isLocal) return { graceMs: worker.unknownOperationGraceMs };
      throw notKnownHere(name);
    },
    'dogged.attemptBatch': (batch) => worker.clock.check().then(() => attemptBatch(worker, batch)),
    'dogged.parkBatch': (batch) => parkBatch(worker, batch),
    'dogged.planShared': (shared, request) => planShared(worker, shared, request),
    'dogged.settleShared': (memo, planned, news) => settleShared(worker, memo, planned, news),
    async 'dogged.awaitNews'(batchId, ended) {
      const news = await newsOfBatch(worker.connection, batchId);
      if (news.isOver || (news.state && news.state.succeeded + news.state.failed > ended)) return news;
      throw notYet('NoNews', `no more events of ${batchId} have ended`);
    },
    'dogged.discardShared': (memo, request) => discardShared(worker, memo, request),
    async 'dogged.previewShared'(request): Promise<RedriveCheck | 'elsewhere'> {
      const [selected = { index: 0 }] = request.events;
      return checkEvent(worker, await letterAt(selected.index), request, selected, true);
    },
    async 'dogged.separate'(index) {
      await separate(worker, ownEventId(index), await letterAt(index));
    },
  };
}
