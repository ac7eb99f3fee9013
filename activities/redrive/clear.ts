// The checks before a redrive, so that no operation happens twice.
import { Context } from '@temporalio/activity';
import { DAY_MS } from '../../core/policy/duration';
import { describe, isOpen, joins, otherQueueOf, settle } from '../../client/runs';
import type { ClearRequest } from '../../core/format/activity-shapes';
import type { Operation } from '../../core/operation/define';
import { DeadLetterError } from '../../core/format/errors';
import type { Clearance, Letter } from '../../core/format/letter-shapes';
import { applySteps, originalInputOf, shownDifference } from '../../core/dead-letter/patch';
import type { Ending } from '../../core/format/shapes';
import { pause } from '../../core/runtime/time';
import { type Host, keepingAlive, notKnownHere } from '../host';
import { FORCE, patched, type Proposal, propose, refusal } from './proposal';
import { askReconcile, questionsFor, sameIdempotencyKey } from './reconcile';

const RUN_CLOSES_WITHIN_MS = 8000;

/** The ending of another run that has already done this proposal's work, if there is one. */
async function doneElsewhere(
  { link }: Host,
  operation: Operation,
  letter: Letter,
  proposal: Proposal,
): Promise<Ending | undefined> {
  const { workflowId: id } = proposal;
  let latest = await describe(link, id);
  // A run signals its dead letter just before it closes.
  for (
    const untilMs = Date.now() + RUN_CLOSES_WITHIN_MS;
    latest?.runId === letter.runId && isOpen(latest) && Date.now() < untilMs;
  ) {
    await pause(50);
    latest = await describe(link, id);
  }
  const heldOn = otherQueueOf(link, latest);
  if (heldOn)
    throw refusal('conflict', `${id} belongs to the task queue "${heldOn}"; give this one another key, or discard it`);
  if (isOpen(latest)) throw refusal('busy', `${id} is running; try again when it has ended`);
  if (!latest || latest.runId === letter.runId) return undefined;
  const settled = await settle(link, id, latest.runId);
  if ('failure' in settled || settled.outcome.status === 'recovered') {
    if (id === letter.workflowId || id === letter.first.workflowId) return undefined;
    throw refusal(
      'conflict',
      `this input belongs to ${id}, which has failed too; redrive that dead letter and discard this one`,
    );
  }
  if (!(await joins(link, latest, proposal.fingerprint, operation))) {
    throw refusal(
      'conflict',
      `${id} has already succeeded with a different input; give this one another key, or discard it`,
    );
  }
  const { value, attempts } = settled.outcome;
  return { status: 'succeeded', value, progress: { count: attempts.length, attempts } };
}

function refuseRepeat(operation: Operation, { letter, nowMs }: ClearRequest, proposal: Proposal): void {
  if (letter.original.conflictsWith && proposal.key === letter.first.key) {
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
    const changed = key !== proposal.key || variant !== proposal.variant;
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

function cleared(
  { link }: Host,
  { letter, request }: ClearRequest,
  proposal: Proposal,
  ending?: Ending,
): Clearance['run'] {
  const { fingerprint, ...run } = proposal;
  const unchanged = sameIdempotencyKey(run, letter);
  const fields = {
    operation: letter.operation,
    key: run.key,
    by: request.by,
    patched: !unchanged,
    forced: request.force,
  };
  link.settings.logger.info(fields, 'redriving');
  const fingerprints = run.key === letter.first.key ? [fingerprint, letter.original.fingerprint] : [fingerprint];
  // A run that only records a value needs no input, and the two together might not fit a payload.
  const input = ending ? undefined : run.input;
  return { ...run, input, ending, memo: { fingerprints }, checkpoint: unchanged ? letter.checkpoint : undefined };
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

function asRefusal({ code, message }: DeadLetterError): Pick<Clearance, 'refusal'> {
  return { refusal: { code, message } };
}

async function checkAndRun(host: Host, operation: Operation, asked: ClearRequest): Promise<Clearance | 'elsewhere'> {
  const { letter, request, dryRun } = asked;
  const original = originalInputOf(letter.original);
  const current = applySteps(original, letter.patch);
  const next = patched(letter, current, request.change);
  const shown = shownDifference(current, next);
  const checked = await refusedOr(async () => {
    const proposal = await propose(operation, letter, { original, current, next });
    const ending = await doneElsewhere(host, operation, letter, proposal);
    if (!ending && !request.force) refuseRepeat(operation, asked, proposal);
    return { proposal, ending };
  });
  const refused = checked instanceof DeadLetterError;
  // An input that a deploy has made invalid cannot run, but it may have acted before that.
  const mayAsk = refused ? checked.code === 'invalid-input' && !request.change : !checked.ending;
  const questions = mayAsk ? questionsFor(operation, asked, refused ? undefined : checked.proposal) : [];
  if (dryRun) return { ...shown, asksReconcile: questions.length > 0, ...(refused && asRefusal(checked)) };
  // Reconcile sets its own time limit, which a local activity could not keep to.
  if (questions.length > 0 && Context.current().info.isLocal) return 'elsewhere';
  const found = await keepingAlive(() => askReconcile(host, operation, asked, questions));
  // Then the patch is not applied, and the audit must not say that it was.
  if (found)
    return {
      ...shownDifference(current, found.proposal.input),
      run: cleared(host, asked, found.proposal, found.ending),
    };
  return refused
    ? { ...shown, ...asRefusal(checked) }
    : { ...shown, run: cleared(host, asked, checked.proposal, checked.ending) };
}

export async function clear(host: Host, asked: ClearRequest): Promise<Clearance | 'elsewhere'> {
  const operation = host.operations.get(asked.letter.operation);
  if (!operation && Context.current().info.isLocal) return 'elsewhere';
  if (!operation) throw notKnownHere(asked.letter.operation);
  const result = await refusedOr(() => checkAndRun(host, operation, asked));
  return result instanceof DeadLetterError ? { difference: [], ...asRefusal(result) } : result;
}
