// The checks before a redrive, so that no operation happens twice.
import { Context } from '@temporalio/activity';
import { DAY_MS } from '../../core/policy/duration';
import { describe, isOpen, joins, otherQueueOf, awaitResult } from '../../client/runs';
import type { RedriveCheckRequest } from '../../core/format/activity-contracts';
import type { Operation } from '../../core/operation/define';
import { DeadLetterError } from '../../core/format/errors';
import type { RedriveCheck, Letter } from '../../core/format/stored-dead-letter';
import { applySteps, originalInputOf, shownDifference } from '../../core/dead-letter/patch';
import type { RunResult } from '../../core/format/stored-run';
import { pause } from '../../core/runtime/timers';
import { type WorkerContext, keepingAlive, notKnownHere } from '../worker-context';
import { planOf } from '../prepare';
import { FORCE, patched, type PlannedRedrive, planRedrive, refusal } from './plan';
import { askReconcile, questionsFor, sameIdempotencyKey } from './reconcile';

const RUN_CLOSES_WITHIN_MS = 8000;

/** The ending of another run that has already done this redrive's work, if there is one. */
async function doneElsewhere(
  { connection }: WorkerContext,
  operation: Operation,
  letter: Letter,
  planned: PlannedRedrive,
): Promise<RunResult | undefined> {
  const { workflowId: id } = planned;
  let latest = await describe(connection, id);
  // A run signals its dead letter just before it closes.
  for (
    const untilMs = Date.now() + RUN_CLOSES_WITHIN_MS;
    latest?.runId === letter.runId && isOpen(latest) && Date.now() < untilMs;
  ) {
    await pause(50);
    latest = await describe(connection, id);
  }
  const heldOn = otherQueueOf(connection, latest);
  if (heldOn)
    throw refusal('conflict', `${id} belongs to the task queue "${heldOn}"; give this one another key, or discard it`);
  if (isOpen(latest)) throw refusal('busy', `${id} is running; try again when it has ended`);
  if (!latest || latest.runId === letter.runId) return undefined;
  const result = await awaitResult(connection, id, latest.runId);
  if ('failure' in result || result.outcome.status === 'recovered') {
    if (id === letter.workflowId || id === letter.first.workflowId) return undefined;
    throw refusal(
      'conflict',
      `this input belongs to ${id}, which has failed too; redrive that dead letter and discard this one`,
    );
  }
  if (!(await joins(connection, latest, planned.fingerprint, operation))) {
    throw refusal(
      'conflict',
      `${id} has already succeeded with a different input; give this one another key, or discard it`,
    );
  }
  const { value, attempts } = result.outcome;
  return { status: 'succeeded', value, progress: { count: attempts.length, attempts } };
}

function refuseRepeat(operation: Operation, { letter, nowMs }: RedriveCheckRequest, planned: PlannedRedrive): void {
  if (letter.original.conflictsWith && planned.key === letter.first.key) {
    throw refusal(
      'conflict',
      `${letter.original.conflictsWith} already has this key, so this would be a second run for it. ${FORCE}`,
    );
  }
  if (letter.reason === 'invalid-result') {
    throw refusal(
      'unsafe',
      `the operation succeeded and only its result was refused, so this would run it twice. ${FORCE}`,
    );
  }
  if (operation.definition.reconcile) return;
  for (const { key, variant, sinceMs } of letter.doubts) {
    const changed = key !== planned.key || variant !== planned.variant;
    if (!changed && nowMs - sinceMs < DAY_MS) continue;
    const why = changed
      ? 'a patch changes the idempotency key'
      : 'after a day the provider may have forgotten the idempotency key';
    throw refusal(
      'unsafe',
      `an attempt's outcome is unknown, ${why}, and ${operation.name} has no reconcile: it could happen twice. ${FORCE}`,
    );
  }
}

function runToStart(
  { connection }: WorkerContext,
  { letter, request, batched }: RedriveCheckRequest,
  planned: PlannedRedrive,
  ending?: RunResult,
): RedriveCheck['run'] {
  const { fingerprint, tenant: _tenant, ...run } = planned;
  const unchanged = sameIdempotencyKey(run, letter);
  const fields = {
    operation: letter.operation,
    key: run.key,
    by: request.by,
    patched: !unchanged,
    forced: request.force,
  };
  if (!batched) connection.settings.logger.info(fields, 'redriving');
  const fingerprints = run.key === letter.first.key ? [fingerprint, letter.original.fingerprint] : [fingerprint];
  // A run that only records a value needs no input, and the two together might not fit a payload.
  const input = ending ? undefined : run.input;
  return {
    ...run,
    input,
    ending,
    memo: { fingerprints },
    ...(unchanged && { checkpoint: letter.checkpoint, cursors: letter.cursors }),
  };
}

/** Gives the refusal instead of throwing it. */
async function refusedOr<T>(work: () => T | Promise<T>): Promise<T | DeadLetterError> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof DeadLetterError) return error;
    throw error;
  }
}

function asRefusal({ code, message }: DeadLetterError): Pick<RedriveCheck, 'refusal'> {
  return { refusal: { code, message } };
}

async function checkAndRun(
  worker: WorkerContext,
  operation: Operation,
  asked: RedriveCheckRequest,
): Promise<RedriveCheck | 'elsewhere'> {
  const { letter, request, dryRun } = asked;
  const original = originalInputOf(letter.original);
  const current = applySteps(original, letter.patch);
  const next = patched(letter, current, request.change);
  const shown = shownDifference(current, next);
  const checked = await refusedOr(async () => {
    const planned = await planRedrive(operation, letter, { original, current, next });
    const ending = asked.batched ? undefined : await doneElsewhere(worker, operation, letter, planned);
    if (!ending && !request.force) refuseRepeat(operation, asked, planned);
    return { planned, ending };
  });
  const refused = checked instanceof DeadLetterError;
  // An input that a deploy has made invalid cannot run, but it may have acted before that.
  const mayAsk = refused ? checked.code === 'invalid-input' && !request.change : !checked.ending;
  const questions = mayAsk ? questionsFor(operation, asked, refused ? undefined : checked.planned) : [];
  if (dryRun) return { ...shown, asksReconcile: questions.length > 0, ...(refused && asRefusal(checked)) };
  // Reconcile sets its own time limit, which a local activity could not keep to.
  if (questions.length > 0 && Context.current().info.isLocal) return 'elsewhere';
  const found = questions.length > 0 && (await keepingAlive(() => askReconcile(worker, operation, asked, questions)));
  // Then the patch is not applied, and the audit must not say that it was.
  if (found)
    return {
      ...shownDifference(current, found.planned.input),
      run: runToStart(worker, asked, found.planned, found.ending),
    };
  if (refused) return { ...shown, ...asRefusal(checked) };
  const run = runToStart(worker, asked, checked.planned, checked.ending);
  return {
    ...shown,
    run: run && !asked.batched ? { ...run, plan: planOf(worker, operation, checked.planned.tenant) } : run,
  };
}

export async function checkRedrive(
  worker: WorkerContext,
  asked: RedriveCheckRequest,
): Promise<RedriveCheck | 'elsewhere'> {
  const operation = worker.operations.get(asked.letter.operation);
  if (!operation && Context.current().info.isLocal) return 'elsewhere';
  if (!operation) throw notKnownHere(asked.letter.operation);
  const result = await refusedOr(() => checkAndRun(worker, operation, asked));
  return result instanceof DeadLetterError ? { difference: [], ...asRefusal(result) } : result;
}
