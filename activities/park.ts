import { gzipSync } from 'node:zlib';
import { describe, isOpen, memoOfRun, otherQueueOf } from '../client/runs/runs';
import { cancelNoteOf } from '../client/runs/steer';
import { firstArgument } from '../client/runs/workflow-events';
import { groupOf } from '../core/dead-letter/grouping';
import { rawOf } from '../core/dead-letter/patch';
import { memoOf, openLetter } from '../core/dead-letter/state/letter';
import { doubtedSinceMs, lacksItsAnswer, mayHaveActed } from '../core/format/progress';
import type { ParkRequest } from '../core/format/stored/activity-contracts';
import { UNDESCRIBED, type LetterMemo, type Original, type Report } from '../core/format/stored/dead-letter';
import { endedAs } from '../core/format/stored/outcomes';
import { FORMAT, RECOVERY_WORKFLOW, SIGNALS } from '../core/format/stored/run';
import { clip, LIMITS } from '../core/format/values/limits';
import { contentOf } from '../core/operation/input/validate';
import { conflictIdOf, digest, fingerprintOnQueue, runIdOf } from '../core/runtime/ids';
import { ownWorkflow } from './current-activity';
import { tellOfParking } from './notices';
import { tellOutcome } from './outcomes';
import type { WorkerContext } from './worker-context';

const EXCERPT_LENGTH = 600;
/** Time alone mends none of these. */
const NEEDS_A_PERSON = [
  'cancelled',
  'conflict',
  'invalid-input',
  'invalid-result',
  'imported',
  'terminated',
  'key-expired',
  'expired',
  'pending-timeout',
];

async function originalOf(
  worker: WorkerContext,
  request: ParkRequest,
  workflowId: string,
  runId: string,
): Promise<Original> {
  const { source, conflictsWith, parent } = request;
  const { expiresAtMs } = request.failure.progress;
  const original: Original = { input: request.input, source, conflictsWith, parent, expiresAtMs, ...UNDESCRIBED };
  const bytes = request.keepBytes ? (await firstArgument(worker.connection, workflowId, runId))?.data : undefined;
  if (bytes?.length) {
    const packed = gzipSync(bytes).toString('base64');
    original.input = undefined;
    // Past this even packed, the input stays in the history of the run that the dead letter names.
    if (packed.length <= LIMITS.contentBytes) original.packed = packed;
  }
  return describedOriginal(worker, request.operation, original);
}

/** With what a list and a later run of its key need to know of it. */
export function describedOriginal(worker: WorkerContext, operation: string, original: Original): Original {
  const readable = original.input !== undefined;
  const text = readable ? JSON.stringify(original.input) : (rawOf(original)?.toString() ?? '');
  return {
    ...original,
    fingerprint:
      readable || text === '' ? contentOf(worker.operations.get(operation), original.input) : digest(text, 32),
    excerpt: clip(text, EXCERPT_LENGTH),
    excerptCut: text.length > EXCERPT_LENGTH,
  };
}

/** A key's dead letter may outlive its run. A later run with other content is then parked beside it, not into it. */
async function idFor(worker: WorkerContext, request: ParkRequest, fingerprint: string): Promise<string> {
  if (request.redriveOf) return request.redriveOf;
  if (request.conflictsWith) return conflictIdOf(`dlq/${request.conflictsWith}`, request.variant ?? fingerprint);
  const id = `dlq/${runIdOf(clip(request.operation, 80), request.key)}`;
  const existing = await describe(worker.connection, id);
  if (isOpen(existing) && otherQueueOf(worker.connection, existing))
    return conflictIdOf(id, fingerprintOnQueue(fingerprint, worker.connection.settings.taskQueue));
  const taken = isOpen(existing) && memoOfRun<LetterMemo>(existing)?.fingerprint !== fingerprint;
  return taken ? conflictIdOf(id, fingerprint) : id;
}

export function reportOf(
  worker: WorkerContext,
  { operation, key, keyGiven, variant, pinned, failure }: ParkRequest,
  run: Pick<Report, 'workflowId' | 'runId' | 'at' | 'original' | 'cancel'>,
): Report {
  const { reason, error, progress } = failure;
  return {
    dogged: FORMAT,
    operation,
    key,
    keyGiven,
    variant,
    pinned,
    reason,
    error,
    ...groupOf(operation, key, error),
    attempts: progress.attempts,
    checkpoint: progress.checkpoint,
    cursors: progress.cursors,
    keyNumber: progress.keyNumber,
    wasPending: lacksItsAnswer(progress) || undefined,
    tellsOutcome: worker.operations.get(operation)?.definition.onOutcome && true,
    doubtSinceMs: mayHaveActed(failure) ? doubtedSinceMs(progress) : undefined,
    autoRedrive: NEEDS_A_PERSON.includes(reason) ? undefined : worker.operations.get(operation)?.autoRedrive,
    ...run,
  };
}

/** Signals the run's recovery workflow, starting it if need be. Safe to repeat. Resolves to the dead letter's id. */
export async function park(worker: WorkerContext, request: ParkRequest): Promise<string> {
  const { workflowId, runId } = ownWorkflow();
  const original = await originalOf(worker, request, workflowId, runId);
  const cancel =
    request.failure.reason === 'cancelled' ? await cancelNoteOf(worker.connection, workflowId, runId) : undefined;
  const report = reportOf(worker, request, { workflowId, runId, at: new Date().toISOString(), original, cancel });
  const id = await idFor(worker, request, original.fingerprint);
  // First, since from the next call on someone may discard it, and that must be told after this.
  await tellOutcome(worker, { ...request, ...endedAs({ ...request.failure, park: true }, false), name: runId });
  await worker.connection.call((temporal) =>
    temporal.workflow.signalWithStart(RECOVERY_WORKFLOW, {
      workflowId: id,
      taskQueue: worker.connection.settings.taskQueue,
      signal: SIGNALS.park,
      signalArgs: [report],
      memo: { dogged: memoOf(openLetter(report)) },
    }),
  );
  if (cancel?.discard && report.doubtSinceMs === undefined) return id;
  await tellOfParking(worker, [{ id, letter: report }], { again: request.redriveOf !== undefined, name: runId });
  return id;
}
