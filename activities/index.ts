import { Context } from '@temporalio/activity';
import { WorkflowNotFoundError } from '@temporalio/client';
import { GRPC, grpcCodeOf } from '../client/connection/connection';
import { latestProgressIn } from '../client/runs/attempt-events';
import { hold, readHeld, release } from '../client/runs/held';
import { isStillAhead } from '../client/runs/key-order';
import { subjectMarkIn } from '../client/runs/marks';
import { awaitResult, describe, isOpen, joins, otherQueueOf, pendingOf } from '../client/runs/runs';
import { eventsOf, ownArgument } from '../client/runs/workflow-events';
import { carryOut, countsOfErasure } from '../client/subjects/erase';
import type { Activities } from '../core/format/stored/activity-contracts';
import type { BulkItem } from '../core/format/stored/bulk';
import { withoutAttemptGuard } from '../core/format/stored/guards';
import type { Labels } from '../core/format/stored/labels';
import { type Identity, SIGNALS } from '../core/format/stored/run';
import { fingerprintOnQueue } from '../core/runtime/ids';
import { attempt } from './attempt';
import { batchActivitiesOf } from './batch';
import { takeCensus } from './census';
import { conclude } from './conclude';
import { keepingAlive, notYet, ownWorkflow } from './current-activity';
import { prepareFast } from './fast-start';
import { hear, passOn, weighTakeover } from './hear';
import { takingHeldArguments } from './held';
import { sendNotices } from './notices';
import { callOnOutcome, tellOfLetters, tellOutcome } from './outcomes';
import { park } from './park';
import { checkChange } from './redrive/check';
import { awaitStep } from './steps/await-step';
import { endOfStep, hasBegun, stopStep, undoneBy, undoOf } from './steps/step-run';
import type { WorkerContext } from './worker-context';

function labelsInArguments(value: unknown): Labels | undefined {
  return Array.isArray(value) ? (value[0] as Partial<Identity> | undefined)?.labels : undefined;
}

export function activitiesOf(worker: WorkerContext): Activities {
  const { connection } = worker;
  /** For those that put a time on a key's record, or compare one. */
  const onTime = <Result>(work: () => Promise<Result>): Promise<Result> => worker.clock.check().then(work);
  return takingHeldArguments(connection, {
    ...batchActivitiesOf(worker),
    'dogged.prepare': (request) => prepareFast(worker, request),
    'dogged.attempt': (request) => onTime(() => attempt(worker, withoutAttemptGuard(request))),
    'dogged.conclude': (request, reason) => onTime(() => conclude(worker, request, reason)),
    'dogged.hear': (request, answer) => onTime(() => hear(worker, request, answer)),
    'dogged.weighTakeover': (request) => onTime(() => weighTakeover(worker, request)),
    'dogged.passOn': (unused) => passOn(worker, unused),
    'dogged.tell': (ended) => tellOutcome(worker, ended),
    'dogged.tellDiscard': (letter) =>
      tellOfLetters(worker, [{ id: ownWorkflow().workflowId, letter }], { isDecidedHere: true }),
    'dogged.onOutcome': (notice) => callOnOutcome(worker, notice),
    'dogged.awaitStep': (id, close, sagaId) => awaitStep(worker, id, close, sagaId),
    'dogged.stopStep': (id, sagaId) => stopStep(worker, id, sagaId),
    'dogged.endOfStep': (id, cutOff) => endOfStep(worker, id, cutOff),
    'dogged.undoOf': (id, undo) => undoOf(worker, id, undo),
    'dogged.undoneBy': (id) => undoneBy(worker, id),
    'dogged.hasBegun': (step) => hasBegun(worker, step),
    'dogged.hasTimedOut': async (id, runId) => (await describe(connection, id, { runId }))?.status.name === 'TIMED_OUT',
    'dogged.park': (request) => onTime(() => keepingAlive(() => park(worker, request))),
    'dogged.publishMany': (notices) => sendNotices(worker, notices),
    'dogged.clear': (request) => onTime(() => checkChange(worker, request)),
    async 'dogged.pending'() {
      const run = await describe(connection, ownWorkflow().workflowId);
      return run && pendingOf(connection, run);
    },
    async 'dogged.wasPending'(workflowId, runId) {
      const progress = await latestProgressIn(connection, workflowId, await eventsOf(connection, workflowId, runId));
      return progress?.pending !== undefined;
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
      throw notYet('StillAhead', `${id} has not ended`);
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
    async 'dogged.hold'(value) {
      const subjectMark = subjectMarkIn(await describe(connection, ownWorkflow().workflowId));
      // Its workflow may be given its subject only by the task under way, and the value then has the labels itself.
      return hold(connection, value, { subjectMark: subjectMark ?? labelsInArguments(value)?.subjectMark });
    },
    async 'dogged.takeHeld'(held) {
      const value = await readHeld(connection, held);
      await release(connection, held);
      return value;
    },
    'dogged.takeCensus': () => takeCensus(worker),
    'dogged.erase': (erasure) => keepingAlive(() => carryOut(connection, erasure)).then(countsOfErasure),
    'dogged.selection': (id) => ownArgument<BulkItem[]>(connection, id),
  });
}
