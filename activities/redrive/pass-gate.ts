// Puts a change to a dead letter before the gate, asks `reconcile` where that wants it, and gives the run that may start.
import { Context } from '@temporalio/activity';
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { isSameValue, originalInputOf, shownDifference } from '../../core/dead-letter/patch';
import type { RedriveCheckRequest } from '../../core/format/stored/activity-contracts';
import { type ClearedRun, type Letter, type RedriveCheck, UNPATCHED } from '../../core/format/stored/dead-letter';
import type { RunResult } from '../../core/format/stored/run';
import { clearance, isSameIdentity, type Occasion } from '../../core/life/clearance';
import { failedAs } from '../../core/life/letter-parts';
import { contentOf } from '../../core/operation/input/validate';
import type { Operation } from '../../core/operation/operation';
import { keepingAlive } from '../current-activity';
import { planOf } from '../prepare';
import type { WorkerContext } from '../worker-context';
import { planRedrive, type PlannedRedrive } from './plan';
import { findAmong } from './reconcile';
import { Refused, refusedByGate } from './refusals';

export interface Check extends RedriveCheckRequest {
  worker: WorkerContext;
  operation: Operation;
}

export type Checked = RedriveCheck | 'elsewhere';

/** Gives the refusal instead of throwing it. */
export async function refusedOr<T>(work: () => T | Promise<T>): Promise<T | Refused> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Refused) return error;
    throw error;
  }
}

export function asItStands({ letter, operation }: Check): PlannedRedrive {
  const input = currentInputOf(letter);
  return { ...letter, input, fingerprint: contentOf(operation, input) };
}

export function runToStart(
  { worker, operation, letter, request, batched }: Check,
  planned: PlannedRedrive,
  how: Pick<ClearedRun, 'ending' | 'inherited'>,
): ClearedRun {
  const { key, keyGiven, variant, pinned, patch, workflowId, input, fingerprint, labels } = planned;
  const { ending, inherited } = how;
  const unchanged = isSameIdentity(planned, letter);
  if (!batched) {
    const fields = { operation: letter.operation, key, by: request.by, patched: !unchanged, forced: request.force };
    worker.connection.settings.logger.info(fields, request.action === 'redrive' ? 'redriving' : 'resolving');
  }
  const fingerprints = key === letter.first.key ? [fingerprint, letter.original.fingerprint] : [fingerprint];
  return {
    key,
    keyGiven,
    variant,
    pinned,
    labels,
    patch,
    workflowId,
    input,
    ending,
    memo: { fingerprints, undoes: letter.original.undoes },
    inherited,
    plan: batched ? undefined : planOf(worker, operation, labels),
    checkpoint: unchanged ? letter.checkpoint : undefined,
    cursors: unchanged ? letter.cursors : undefined,
  };
}

/** An import is parked under its position in Kafka. `reconcile` knows it by the key and the input that it would run with. */
async function asReconcileKnowsIt({ letter, operation }: Check, next?: PlannedRedrive): Promise<Letter | undefined> {
  if (failedAs(letter) !== 'imported') return letter;
  const original = originalInputOf(letter.original);
  const asItCame = await refusedOr(() =>
    planRedrive(operation, letter, { original, current: original, next: original }),
  );
  const known = asItCame instanceof Refused || original === undefined ? next : asItCame;
  return known && { ...letter, key: known.key, variant: known.variant, patch: known.patch, pinned: known.pinned };
}

/** `reconcile` has found a call, which had the input of its own time. The audit must not say that a patch was applied. */
function asItHasHappened(
  check: Check,
  { planned, ending }: { planned: PlannedRedrive; ending: RunResult },
  next?: PlannedRedrive,
): RedriveCheck {
  const { worker, letter, request } = check;
  const unpatched = (next !== undefined && !isSameValue(next.input, planned.input)) || undefined;
  if (unpatched)
    worker.connection.settings.logger.warn(
      { operation: letter.operation, key: planned.key, bulkId: request.bulkId },
      UNPATCHED,
    );
  const run = runToStart(check, planned, { ending });
  return { ...shownDifference(currentInputOf(letter), planned.input), unpatched, run };
}

/** Asks the gate, and `reconcile` where the gate wants that. `next` is the run that a redrive would start. */
export async function passGate(check: Check, next?: PlannedRedrive, wishAs = next): Promise<Checked> {
  const { worker, operation, request, dryRun } = check;
  const known = await asReconcileKnowsIt(check, next);
  const letter = known ?? check.letter;
  const terms = known ? operation.terms : { ...operation.terms, hasReconcile: false };
  const { isLocal } = Context.current().info;
  const occasion: Occasion = { request, next: wishAs, terms, nowMs: isLocal ? check.nowMs : worker.clock.nowMs };
  let cleared = clearance(letter, occasion);
  const asksReconcile = cleared.is === 'ask';
  if (cleared.is === 'ask') {
    // Reconcile sets its own time limit, which a local activity could not keep to.
    if (isLocal && !dryRun) return 'elsewhere';
    const { questions } = cleared;
    const found = dryRun
      ? { findings: [] }
      : await keepingAlive(() => findAmong(worker, operation, { letter, request }, questions));
    if ('ending' in found) return asItHasHappened(check, found, next);
    occasion.findings = found.findings;
    // A real run would wait until `reconcile` can know, unless it is forced.
    occasion.askedAtMs = dryRun && !request.force ? Infinity : occasion.nowMs;
    cleared = clearance(letter, occasion);
  }
  const shown: RedriveCheck = dryRun ? { difference: [], asksReconcile } : { difference: [] };
  if (cleared.is === 'refuse') return { ...shown, refusal: refusedByGate(operation, request, cleared).refusal };
  if (cleared.is === 'wait') return { ...shown, waitMs: cleared.waitMs };
  if (cleared.is === 'ask') return shown;
  const { calls, keyNumber, isPending, overrules } = cleared;
  if (request.action === 'replace') return { ...shown, inherited: { calls, keyNumber } };
  if (!next) return shown;
  if (dryRun) return { ...shown, keepsIdempotencyKey: calls.under && true, mayHappenTwice: overrules };
  const expiresAtMs = request.isAutomatic && letter.original.expiresAtMs;
  // Where the call is pending the run asks for itself, and so becomes pending as any run does.
  const inherited = { calls, keyNumber, askedAtMs: isPending ? undefined : occasion.askedAtMs, expiresAtMs };
  return { ...shown, run: runToStart(check, next, { inherited }) };
}
