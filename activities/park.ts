import { gzipSync } from 'node:zlib';
import { Context } from '@temporalio/activity';
import { firstArgument } from '../client/history';
import { describe, isOpen, otherQueueOf } from '../client/runs';
import type { ParkRequest } from '../core/format/activity-contracts';
import type { ParkedEvent } from '../core/operation/define';
import { groupOf } from '../core/dead-letter/grouping';
import { conflictIdOf, digest, fingerprintOnQueue, runIdOf } from '../core/runtime/ids';
import { memoOf, openLetter } from '../core/format/dead-letter-state';
import type { LetterMemo, Original, Report } from '../core/format/stored-dead-letter';
import { clip, LIMITS } from '../core/format/limits';
import { contained } from '../core/operation/listeners';
import { observers } from '../core/attempt/observers';
import { rawOf } from '../core/dead-letter/patch';
import { FORMAT, RECOVERY_WORKFLOW, SIGNALS } from '../core/format/stored-run';
import { contentOf } from '../core/operation/validate';
import type { WorkerContext } from './worker-context';

const EXCERPT_LENGTH = 600;
/** Time alone mends none of these. */
const NEEDS_A_PERSON = ['cancelled', 'conflict', 'invalid-input', 'invalid-result', 'imported', 'terminated'];

const RUNS_REMEMBERED = 10_000;
const reported = new Set<string>();

/** A local activity runs again when its workflow task is replayed, and a parking must be counted once. */
function isNews(runId: string): boolean {
  if (reported.has(runId)) return false;
  if (reported.add(runId).size > RUNS_REMEMBERED) reported.delete(reported.values().next().value as string);
  return true;
}

async function originalOf(
  worker: WorkerContext,
  request: ParkRequest,
  workflowId: string,
  runId: string,
): Promise<Original> {
  const { source, conflictsWith } = request;
  const original: Original = {
    input: request.input,
    source,
    conflictsWith,
    fingerprint: '',
    excerpt: '',
    excerptCut: false,
  };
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
  const taken = isOpen(existing) && (existing?.memo?.dogged as LetterMemo | undefined)?.fingerprint !== fingerprint;
  return taken ? conflictIdOf(id, fingerprint) : id;
}

export function reportOf(
  worker: WorkerContext,
  { operation, key, keyGiven, variant, pinned, failure: { reason, error, progress } }: ParkRequest,
  run: Pick<Report, 'workflowId' | 'runId' | 'at' | 'original'>,
): Report {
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
    doubtSinceMs: progress.inDoubt || reason === 'invalid-result' ? (progress.startedAtMs ?? Date.now()) : undefined,
    autoRedrive: NEEDS_A_PERSON.includes(reason) ? undefined : worker.operations.get(operation)?.autoRedrive,
    ...run,
  };
}

type Parked = { id: string; letter: Pick<Report, 'operation' | 'key' | 'reason' | 'error' | 'group' | 'attempts'> };

/** Tells the log, the metrics and `onParked`. `name` tells a repeat of this parking, and is absent for a known one. */
export async function tellOfParking(
  worker: WorkerContext,
  parked: Parked[],
  { again, name }: { again: boolean; name?: string },
): Promise<void> {
  const { logger } = worker.connection.settings;
  const operation = worker.operations.get(parked[0]?.letter.operation ?? '');
  if (name !== undefined && isNews(name)) {
    for (const group of new Set(parked.map(({ letter }) => letter.group))) {
      const alike = parked.filter(({ letter }) => letter.group === group);
      const { id, letter } = alike[0] as Parked;
      const { key, reason, error, attempts } = letter;
      const fields = {
        operation: letter.operation,
        key,
        attempt: attempts.at(-1)?.attempt ?? 0,
        reason,
        error: { ...error, stack: undefined },
      };
      logger.error({ ...fields, deadLetterId: id, count: alike.length > 1 ? alike.length : undefined }, 'parked');
    }
    // Anyone can start a workflow of any type, so only known names become labels.
    for (const observer of observers)
      for (const { letter } of parked) observer.parked(operation?.name ?? '(unknown)', letter.reason);
  }
  for (const owner of [operation?.definition, worker].filter((each) => each?.onParked)) {
    const calls = parked.map(({ id, letter: { operation: name, key, reason, error } }) => {
      const event: ParkedEvent = { id, operation: name, key, reason, error, again };
      return contained(logger, { operation: name, key }, 'onParked', () => owner?.onParked?.(event));
    });
    await Promise.all(calls);
  }
}

/** Signals the run's recovery workflow, starting it if need be. Safe to repeat. Resolves to the dead letter's id. */
export async function park(worker: WorkerContext, request: ParkRequest): Promise<string> {
  const { workflowId, runId } = Context.current().info.workflowExecution as { workflowId: string; runId: string };
  const original = await originalOf(worker, request, workflowId, runId);
  const report = reportOf(worker, request, { workflowId, runId, at: new Date().toISOString(), original });
  const id = await idFor(worker, request, original.fingerprint);
  await worker.connection.call((temporal) =>
    temporal.workflow.signalWithStart(RECOVERY_WORKFLOW, {
      workflowId: id,
      taskQueue: worker.connection.settings.taskQueue,
      signal: SIGNALS.park,
      signalArgs: [report],
      memo: { dogged: memoOf(openLetter(report)) },
    }),
  );
  await tellOfParking(worker, [{ id, letter: report }], { again: request.redriveOf !== undefined, name: runId });
  return id;
}
