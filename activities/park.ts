import { gzipSync } from 'node:zlib';
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { describe, isOpen, memoOfRun, otherQueueOf, unlessOvertaken } from '../client/runs/runs';
import { cancelNoteOf } from '../client/runs/steer';
import { firstArgument } from '../client/runs/workflow-events';
import { groupOf } from '../core/dead-letter/grouping';
import { rawOf } from '../core/dead-letter/patch';
import type { ParkRequest } from '../core/format/stored/activity-contracts';
import { UNDESCRIBED, type LetterMemo, type Original, type Report } from '../core/format/stored/dead-letter';
import { attributesOf } from '../core/format/stored/labels';
import { authorOfEnding, endedAs } from '../core/format/stored/outcomes';
import { callsOfFailure } from '../core/format/stored/read-calls';
import { FORMAT, RECOVERY_WORKFLOW, SIGNALS } from '../core/format/stored/run';
import { clip, jsonBytes, LIMITS } from '../core/format/values/limits';
import { isClosed } from '../core/life/letter';
import { hasDoubt, memoOf, openLetter } from '../core/life/letter-parts';
import { labelsOfStored } from '../core/operation/input/labels';
import { contentOf } from '../core/operation/input/validate';
import { conflictIdOf, digest, fingerprintOnQueue, runIdOf } from '../core/runtime/ids';
import { notYet, ownWorkflow } from './current-activity';
import { tellOfParking } from './notices';
import { tellOutcome } from './outcomes';
import type { WorkerContext } from './worker-context';

const EXCERPT_LENGTH = 600;
/** Time alone mends none of these. */
const NEEDS_A_PERSON = [
  'cancelled',
  'conflict',
  'contradicted',
  'step-recovered',
  'invalid-input',
  'invalid-result',
  'imported',
  'terminated',
  'key-expired',
  'expired',
  'pending-timeout',
];

/** An entry that is only an answer must keep that. The input is still with the key's own run, which the entry names. */
function hasNoRoomForInput({ input, pinned, failure }: ParkRequest): boolean {
  return failure.reason === 'contradicted' && jsonBytes([input, pinned, failure]) > LIMITS.contentBytes;
}

async function originalOf(
  worker: WorkerContext,
  request: ParkRequest,
  workflowId: string,
  runId: string,
): Promise<Original> {
  const { source, conflictsWith, parent, outerRun, undoes, failure } = request;
  const { expiresAtMs } = request.failure.progress;
  const original: Original = {
    input: request.input,
    source,
    conflictsWith,
    parent,
    outerRun,
    undoes,
    expiresAtMs,
    ...UNDESCRIBED,
  };
  if (failure.reason === 'contradicted') original.answer = { value: failure.value };
  if (hasNoRoomForInput(request)) original.input = undefined;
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
async function placeFor(
  { connection }: WorkerContext,
  request: ParkRequest,
  fingerprint: string,
): Promise<{ id: string; existing?: WorkflowExecutionDescription }> {
  const at = async (id: string): ReturnType<typeof placeFor> => ({ id, existing: await describe(connection, id) });
  if (request.redriveOf) return at(request.redriveOf);
  if (request.conflictsWith) return at(conflictIdOf(`dlq/${request.conflictsWith}`, request.variant ?? fingerprint));
  const own = await at(`dlq/${runIdOf(clip(request.operation, 80), request.key)}`);
  const { id, existing } = own;
  if (!isOpen(existing)) return own;
  if (otherQueueOf(connection, existing))
    return at(conflictIdOf(id, fingerprintOnQueue(fingerprint, connection.settings.taskQueue)));
  const memo = memoOfRun<LetterMemo>(existing);
  if (request.isTakeover && memo?.state === 'redriving') throw notYet('StillClosing', `${id} has yet to give way`);
  return memo && (memo.fingerprint === fingerprint || isClosed(memo)) ? own : at(conflictIdOf(id, fingerprint));
}

export function reportOf(
  worker: WorkerContext,
  { operation, key, keyGiven, variant, pinned, labels, failure, hasValueComing }: ParkRequest,
  run: Pick<Report, 'workflowId' | 'runId' | 'at' | 'original' | 'cancel'>,
): Report {
  const { reason, error, progress } = failure;
  const needsAPerson = failure.status === 'recovered' || NEEDS_A_PERSON.includes(reason);
  return {
    dogged: FORMAT,
    operation,
    key,
    keyGiven,
    variant,
    pinned,
    labels,
    reason,
    error,
    ...groupOf(operation, key, error),
    attempts: progress.attempts,
    checkpoint: progress.checkpoint,
    cursors: progress.cursors,
    keyNumber: progress.keyNumber,
    calls: reason === 'imported' && !progress.calls ? undefined : callsOfFailure(failure),
    recovered: failure.status === 'recovered' || undefined,
    hasValueComing,
    tellsOutcome: worker.operations.get(operation)?.definition.onOutcome && true,
    autoRedrive: needsAPerson ? undefined : worker.operations.get(operation)?.autoRedrive,
    ...run,
  };
}

/** Signals the run's recovery workflow, starting it if need be. Safe to repeat. Resolves to the dead letter's id. */
export async function park(worker: WorkerContext, given: ParkRequest): Promise<string> {
  const labels =
    given.labels ?? (await labelsOfStored(worker.operations.get(given.operation), given.input, given.pinned));
  const request = { ...given, labels };
  const { workflowId, runId } = ownWorkflow();
  const { connection } = worker;
  const original = await originalOf(worker, request, workflowId, runId);
  const isCancelled = request.cancel !== undefined || request.failure.reason === 'cancelled';
  // A cancel that came with no note of its own may have one beside it in the history.
  const cancel =
    request.cancel?.id || !isCancelled
      ? request.cancel
      : ((await cancelNoteOf(connection, workflowId, runId)) ?? request.cancel);
  const at = new Date(worker.clock.nowMs).toISOString();
  const report = reportOf(worker, request, { workflowId, runId, at, original, cancel });
  if (hasNoRoomForInput(request)) report.pinned = undefined;
  const letter = openLetter(report);
  const { id, existing } = await placeFor(worker, request, original.fingerprint);
  // This is a repeat, and someone may have closed the dead letter since. It must not be opened anew.
  if (memoOfRun<LetterMemo>(existing)?.openedBy !== runId) {
    // First, since from the next call on someone may discard it, and that must be told after this.
    if (!request.conflictsWith || original.answer)
      await tellOutcome(worker, {
        ...request,
        ...endedAs({ ...request.failure, park: true }, false),
        ...authorOfEnding(request.failure, request.askedBy, cancel),
        at,
        name: runId,
      });
    const signalled = connection.call(({ workflow }) =>
      workflow.signalWithStart(RECOVERY_WORKFLOW, {
        workflowId: id,
        taskQueue: connection.settings.taskQueue,
        signal: SIGNALS.park,
        signalArgs: [report],
        memo: { dogged: memoOf(letter) },
        typedSearchAttributes: attributesOf(labels),
        workflowIdReusePolicy: existing ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE',
      }),
    );
    if (!(await unlessOvertaken(signalled))) return park(worker, request);
  }
  if (cancel?.discard && !hasDoubt(letter)) return id;
  await tellOfParking(worker, [{ id, letter: report }], { again: request.redriveOf !== undefined, name: runId });
  return id;
}
