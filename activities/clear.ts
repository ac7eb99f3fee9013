// The checks before a redrive, so that no operation happens twice.
import { Context } from '@temporalio/activity';
import { DAY_MS } from '../policy/duration';
import { describe, isOpen, joins, settle } from '../client/runs';
import type { ClearRequest } from '../operation/activity-shapes';
import { noProgress } from '../operation/attempts';
import type { Operation } from '../operation/define';
import { reconciled, succeedReconciled } from '../operation/ending';
import { messageOf } from '../operation/error-record';
import { DeadLetterError } from '../operation/errors';
import type { Clearance, Difference, Letter } from '../operation/letter-shapes';
import { applySteps, differenceOf, originalInputOf } from '../operation/patch';
import type { Ending, Wire } from '../operation/shapes';
import { pause } from '../operation/time';
import { contentOf } from '../operation/validate';
import { type Host, keepingAlive, notKnownHere, runOf } from './host';
import { planOf } from './prepare';
import { patched, type Proposal, propose, refusal, workflowIdFor } from './proposal';

const RUN_CLOSES_WITHIN_MS = 8000;
const FORCE = 'If you are sure, force the redrive.';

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

/** Asks `reconcile` about each run in doubt, with that run's own input and idempotency key. */
async function askReconcile(
  host: Host,
  operation: Operation,
  { letter, request }: ClearRequest,
  original: Wire,
): Promise<[Proposal, Ending] | undefined> {
  for (const { key, variant, patch } of letter.doubts) {
    const input = applySteps(original, patch);
    const progress = { ...noProgress(), inDoubt: true as const, checkpoint: letter.checkpoint };
    const { source } = letter.original;
    const run = runOf(host, operation, {
      operation: operation.name,
      key,
      variant,
      input,
      source,
      plan: planOf(host, operation),
      progress,
    });
    const found = await reconciled(run, 1).catch((error: unknown) => {
      if (request.force) return undefined;
      throw refusal('unsafe', `an attempt's outcome is unknown, and reconcile failed: ${messageOf(error)}. ${FORCE}`);
    });
    if (!found) continue;
    const proposal = {
      key,
      variant,
      input,
      patch,
      fingerprint: contentOf(operation, input),
      workflowId: workflowIdFor(letter, key),
    };
    return [proposal, (await succeedReconciled(run, found)) as Ending];
  }
  return undefined;
}

export async function clear(host: Host, asked: ClearRequest): Promise<Clearance | 'elsewhere'> {
  const { letter, request, dryRun } = asked;
  const operation = host.operations.get(letter.operation);
  const asksReconcile = letter.doubts.length > 0 && operation?.definition.reconcile !== undefined;
  if (Context.current().info.isLocal && (!operation || (asksReconcile && !dryRun))) return 'elsewhere';
  if (!operation) throw notKnownHere(letter.operation);
  let difference: Difference[] = [];
  try {
    const original = originalInputOf(letter.original);
    const current = applySteps(original, letter.patch);
    const next = patched(letter, current, request.change);
    difference = differenceOf(current, next);
    let proposal = await propose(operation, letter, { original, current, next });
    let ending = await doneElsewhere(host, operation, letter, proposal);
    if (!ending && !request.force) refuseRepeat(operation, asked, proposal);
    if (dryRun) return { difference, asksReconcile };
    if (!ending && asksReconcile) {
      [proposal, ending] = (await keepingAlive(() => askReconcile(host, operation, asked, original))) ?? [
        proposal,
        undefined,
      ];
    }
    const { fingerprint, ...run } = proposal;
    const unchanged = run.key === letter.key && run.variant === letter.variant;
    const fields = {
      operation: letter.operation,
      key: run.key,
      by: request.by,
      patched: !unchanged,
      forced: request.force,
    };
    host.link.settings.logger.info(fields, 'redriving');
    const fingerprints = run.key === letter.first.key ? [fingerprint, letter.original.fingerprint] : [fingerprint];
    return {
      difference,
      run: { ...run, ending, memo: { fingerprints }, checkpoint: unchanged ? letter.checkpoint : undefined },
    };
  } catch (error) {
    if (!(error instanceof DeadLetterError)) throw error;
    return { difference, refusal: { code: error.code, message: error.message } };
  }
}
