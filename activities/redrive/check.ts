// The checks before a redrive, so that no operation happens twice.
import { Context } from '@temporalio/activity';
import { hasParentEnded } from '../../client/runs/runs';
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { applySteps, originalInputOf, shownDifference } from '../../core/dead-letter/patch';
import { awaitsAnswer } from '../../core/dead-letter/state/letter';
import { AUTO_REDRIVE } from '../../core/dead-letter/state/transitions';
import { messageOf } from '../../core/format/errors/error-record';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { RedriveCheckRequest } from '../../core/format/stored/activity-contracts';
import type { ActionRequest, ClearedRun, RedriveCheck } from '../../core/format/stored/dead-letter';
import type { Attempt, EndValue, Parent, RunResult } from '../../core/format/stored/run';
import { jsonBytes, LIMITS } from '../../core/format/values/limits';
import { decode } from '../../core/format/values/stored-value';
import { endValueOf } from '../../core/operation/answer';
import { hasKeyExpired, type Operation } from '../../core/operation/operation';
import { contentOf, validate } from '../../core/operation/input/validate';
import { DAY_MS, formatMs } from '../../core/policy/duration';
import { keepingAlive } from '../current-activity';
import { planOf } from '../prepare';
import { notKnownHere } from '../unknown-operation';
import type { WorkerContext } from '../worker-context';
import { doneElsewhere, RunStillClosing } from './done-elsewhere';
import { FORCE, patched, planRedrive, refusal, type PlannedRedrive } from './plan';
import { askReconcile, questionsFor, sameIdempotencyKey } from './reconcile';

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
  if (operation.definition.freshKey && letter.reason === 'terminated') {
    throw refusal(
      'unsafe',
      `it was cut off, so nobody knows which fresh key it had come to: it could happen twice. ${FORCE}`,
    );
  }
  for (const { key, variant, sinceMs, wasPending } of letter.doubts) {
    // Of a call that is pending, `reconcile` can say that it has happened, but never that it will not.
    if (operation.definition.reconcile && !wasPending) continue;
    const changed = key !== planned.key || variant !== planned.variant;
    if (!changed && !hasKeyExpired(operation, sinceMs, nowMs)) continue;
    const { keyLifetimeMs = DAY_MS } = operation;
    const why = changed
      ? 'a patch changes the idempotency key'
      : `after ${keyLifetimeMs === DAY_MS ? 'a day' : formatMs(keyLifetimeMs)} the provider may have forgotten the idempotency key`;
    throw refusal(
      'unsafe',
      wasPending
        ? `the provider has yet to answer an attempt, and ${why}: it could happen twice. Settle or resolve it. ${FORCE}`
        : `an attempt's outcome is unknown, ${why}, and ${operation.name} has no reconcile: it could happen twice. ${FORCE}`,
    );
  }
}

function isAutomatic({ by }: ActionRequest): boolean {
  return by === AUTO_REDRIVE.by;
}

/** A doubt that no `reconcile` has settled goes on into the redrive. Whoever forces one has settled it. */
function inheritedBy(operation: Operation, { letter, request }: RedriveCheckRequest): ClearedRun['inherited'] {
  const { keyNumber, doubts } = letter;
  const expiresAtMs = isAutomatic(request) ? letter.original.expiresAtMs : undefined;
  const wasPending = awaitsAnswer(letter) || undefined;
  if ((operation.definition.reconcile && !wasPending) || request.force || doubts.length === 0)
    return keyNumber || expiresAtMs ? { keyNumber, expiresAtMs } : undefined;
  const doubtSinceMs = Math.min(...doubts.map(({ sinceMs }) => sinceMs));
  return { keyNumber, expiresAtMs, inDoubt: true, doubtSinceMs, wasPending };
}

/** The workflow that it was a step of may have undone all the rest. Only a person who looks at this one may run it. */
async function endedParentOf(
  { connection }: WorkerContext,
  { letter, request }: RedriveCheckRequest,
  parent: Parent,
): Promise<string | undefined> {
  if (!(await hasParentEnded(connection, parent))) return undefined;
  if (!request.bulkId && !isAutomatic(request)) return parent.id;
  const message = `it was a step of ${parent.id}, which has ended, so it is left alone; if it should still run, redrive it by its id`;
  if (isAutomatic(request)) connection.settings.logger.warn({ operation: letter.operation, key: letter.key }, message);
  throw refusal('parent-ended', message);
}

function runToStart(
  worker: WorkerContext,
  operation: Operation,
  asked: RedriveCheckRequest,
  planned: PlannedRedrive,
  ending?: RunResult,
): ClearedRun {
  const { letter, request, batched } = asked;
  const { key, keyGiven, variant, pinned, patch, workflowId, fingerprint, tenant } = planned;
  const unchanged = sameIdempotencyKey(planned, letter);
  if (!batched) {
    const fields = { operation: letter.operation, key, by: request.by, patched: !unchanged, forced: request.force };
    worker.connection.settings.logger.info(fields, request.action === 'resolve' ? 'resolving' : 'redriving');
  }
  const fingerprints = key === letter.first.key ? [fingerprint, letter.original.fingerprint] : [fingerprint];
  // A run that only records a value can do without its input, where the two together might not fit a payload.
  const input = ending && jsonBytes([planned.input, ending]) > LIMITS.valueBytes ? undefined : planned.input;
  return {
    key,
    keyGiven,
    variant,
    pinned,
    patch,
    workflowId,
    input,
    ending,
    memo: { fingerprints },
    inherited: inheritedBy(operation, asked),
    plan: batched ? undefined : planOf(worker, operation, tenant),
    checkpoint: unchanged ? letter.checkpoint : undefined,
    cursors: unchanged ? letter.cursors : undefined,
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
  const parentEnded = letter.original.parent && (await endedParentOf(worker, asked, letter.original.parent));
  const shown = { parentEnded, ...shownDifference(current, next) };
  const checked = await refusedOr(async () => {
    const planned = await planRedrive(operation, letter, { original, current, next });
    const ending = await doneElsewhere(worker, operation, asked, planned);
    if (!ending && !request.force) refuseRepeat(operation, asked, planned);
    return { planned, ending };
  });
  const refused = checked instanceof DeadLetterError;
  // An input that a deploy has made invalid cannot run, but it may have acted before that.
  const mayAsk = refused
    ? (checked.code === 'invalid-input' && !request.change) || (checked.code === 'unsafe' && awaitsAnswer(letter))
    : !checked.ending;
  const questions = mayAsk ? questionsFor(operation, asked, refused ? undefined : checked.planned) : [];
  if (dryRun) return { ...shown, asksReconcile: questions.length > 0, ...(refused && asRefusal(checked)) };
  // Reconcile sets its own time limit, which a local activity could not keep to.
  if (questions.length > 0 && Context.current().info.isLocal) return 'elsewhere';
  const found = questions.length > 0 && (await keepingAlive(() => askReconcile(worker, operation, asked, questions)));
  // Then the patch is not applied, and the audit must not say that it was.
  if (found)
    return {
      ...shownDifference(current, found.planned.input),
      run: runToStart(worker, operation, asked, found.planned, found.ending),
    };
  if (refused) return { ...shown, ...asRefusal(checked) };
  return { run: runToStart(worker, operation, asked, checked.planned, checked.ending), ...shown };
}

/** It was done some other way. Its run only records the value, so that all who wait for its key get that. */
async function checkAndResolve(
  worker: WorkerContext,
  operation: Operation,
  asked: RedriveCheckRequest,
): Promise<RedriveCheck> {
  const input = currentInputOf(asked.letter);
  const planned: PlannedRedrive = { ...asked.letter, input, fingerprint: contentOf(operation, input) };
  let endValue: EndValue = { value: asked.request.value };
  try {
    const { output } = operation.definition;
    const given = decode(asked.request.value);
    if (output) endValue = endValueOf(given, await validate(output, given, 'the value'), 'the value');
  } catch (error) {
    throw refusal('invalid-input', messageOf(error));
  }
  const attempt: Attempt = { attempt: 1, startedAt: new Date().toISOString(), durationMs: 0, outcome: 'settled' };
  const ending = (await doneElsewhere(worker, operation, asked, planned)) ?? {
    status: 'succeeded',
    ...endValue,
    progress: { count: 1, attempts: [attempt] },
  };
  return { difference: [], run: runToStart(worker, operation, asked, planned, ending) };
}

export async function checkRedrive(
  worker: WorkerContext,
  asked: RedriveCheckRequest,
): Promise<RedriveCheck | 'elsewhere'> {
  const operation = worker.operations.get(asked.letter.operation);
  if (!operation && Context.current().info.isLocal) return 'elsewhere';
  if (!operation) throw notKnownHere(asked.letter.operation);
  const check = asked.request.action === 'resolve' ? checkAndResolve : checkAndRun;
  try {
    const result = await refusedOr(() => check(worker, operation, asked));
    return result instanceof DeadLetterError ? { difference: [], ...asRefusal(result) } : result;
  } catch (error) {
    if (error instanceof RunStillClosing) return 'elsewhere';
    throw error;
  }
}
