// The checks before a dead letter is redriven, resolved or discarded, so that no operation happens twice.
import { Context } from '@temporalio/activity';
import { hasParentEnded } from '../../client/runs/runs';
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { applySteps, originalInputOf, shownDifference } from '../../core/dead-letter/patch';
import { messageOf } from '../../core/format/errors/error-record';
import type { RedriveCheckRequest } from '../../core/format/stored/activity-contracts';
import { recordOf } from '../../core/format/stored/read-calls';
import type { ClearedRun, Letter, RedriveCheck } from '../../core/format/stored/dead-letter';
import type { Attempt, EndValue, RunResult } from '../../core/format/stored/run';
import { copyWith } from '../../core/format/values/copy-with';
import { jsonBytes, LIMITS } from '../../core/format/values/limits';
import { decode } from '../../core/format/values/stored-value';
import { clearance, includes, isSameIdentity, isUnseen, leftAloneAs, type Occasion } from '../../core/life/clearance';
import { conflictOfLetter, failedAs } from '../../core/life/letter-parts';
import { endValueOf } from '../../core/operation/answer';
import type { Operation } from '../../core/operation/operation';
import { contentOf, validate } from '../../core/operation/input/validate';
import { keepingAlive } from '../current-activity';
import { planOf } from '../prepare';
import { notKnownHere } from '../unknown-operation';
import type { WorkerContext } from '../worker-context';
import { doneElsewhere, RunStillClosing } from './done-elsewhere';
import { patched, planRedrive, type PlannedRedrive } from './plan';
import { findAmong } from './reconcile';
import { leftAlone, refusal, Refused, refusedByGate, unsafe } from './refusals';

interface Check extends RedriveCheckRequest {
  worker: WorkerContext;
  operation: Operation;
}

type Checked = RedriveCheck | 'elsewhere';

/** Gives the refusal instead of throwing it. */
async function refusedOr<T>(work: () => T | Promise<T>): Promise<T | Refused> {
  try {
    return await work();
  } catch (error) {
    if (error instanceof Refused) return error;
    throw error;
  }
}

function asItStands({ letter, operation }: Check): PlannedRedrive {
  const input = currentInputOf(letter);
  return { ...letter, input, fingerprint: contentOf(operation, input) };
}

function runToStart(
  { worker, operation, letter, request, batched }: Check,
  planned: PlannedRedrive,
  how: Pick<ClearedRun, 'ending' | 'inherited'>,
): ClearedRun {
  const { key, keyGiven, variant, pinned, patch, workflowId, fingerprint, tenant } = planned;
  const { ending, inherited } = how;
  const unchanged = isSameIdentity(planned, letter);
  if (!batched) {
    const fields = { operation: letter.operation, key, by: request.by, patched: !unchanged, forced: request.force };
    worker.connection.settings.logger.info(fields, request.action === 'redrive' ? 'redriving' : 'resolving');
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
    inherited,
    plan: batched ? undefined : planOf(worker, operation, tenant),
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

/** Asks the gate, and `reconcile` where the gate wants that. `next` is the run that a redrive would start. */
async function passGate(check: Check, next?: PlannedRedrive, wishAs = next): Promise<Checked> {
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
    const found = !dryRun && (await keepingAlive(() => findAmong(worker, operation, { letter, request }, questions)));
    // Then the patch is not applied, and the audit must not say that it was.
    if (found)
      return {
        ...shownDifference(currentInputOf(check.letter), found.planned.input),
        run: runToStart(check, found.planned, { ending: found.ending }),
      };
    occasion.askedAtMs = dryRun ? Infinity : occasion.nowMs;
    cleared = clearance(letter, occasion);
  }
  const shown: RedriveCheck = dryRun ? { difference: [], asksReconcile } : { difference: [] };
  if (cleared.is === 'refuse') return { ...shown, refusal: refusedByGate(operation, request, cleared).refusal };
  if (cleared.is === 'wait') return { ...shown, waitMs: cleared.waitMs };
  if (cleared.is === 'ask' || !next) return shown;
  const { calls } = cleared;
  if (dryRun) return { ...shown, keepsIdempotencyKey: calls.under && true };
  const expiresAtMs = request.isAutomatic && letter.original.expiresAtMs;
  const inherited = { calls, keyNumber: letter.keyNumber, askedAtMs: occasion.askedAtMs, expiresAtMs };
  return { ...shown, run: runToStart(check, next, { inherited }) };
}

/**
 * Only a person who looks at this one entry may undo a decision about it. Gives the id of the workflow that it was a step
 * of, where that has ended and may have undone all the rest.
 */
async function refuseIfDecided({ worker: { connection }, letter, request }: Check): Promise<string | undefined> {
  const { operation, key, original } = letter;
  const cause = isUnseen(request) ? leftAloneAs(letter, (each) => includes(request, each)) : undefined;
  if (cause)
    throw leftAlone(request, cause, cause === 'cancelled' ? 'someone has cancelled it' : 'its fallback has run');
  if (!original.parent || !(await hasParentEnded(connection, original.parent))) return undefined;
  if (!isUnseen(request) || includes(request, 'parent-ended')) return original.parent.id;
  const refused = leftAlone(request, 'parent-ended', `it was a step of ${original.parent.id}, which has ended`);
  if (request.isAutomatic) connection.settings.logger.warn({ operation, key }, refused.message);
  throw refused;
}

function refuseRepeat({ operation, letter, request }: Check, { key }: PlannedRedrive): void {
  const holder = conflictOfLetter({ ...letter, key });
  if (holder) throw unsafe(request, `${holder} already has this key, so this would be a second run for it`, 'conflict');
  if (operation.definition.freshKey && failedAs(letter) === 'terminated')
    throw unsafe(request, 'it was cut off, so nobody knows which fresh key it had come to: it could happen twice');
}

async function checkRedrive(check: Check): Promise<Checked> {
  const { worker, operation, letter, request, dryRun } = check;
  const original = originalInputOf(letter.original);
  const current = applySteps(original, letter.patch);
  const next = patched(letter, current, request.change);
  const shown = { parentEnded: await refuseIfDecided(check), ...shownDifference(current, next) };
  const checked = await refusedOr(async (): Promise<Checked> => {
    const planned = await planRedrive(operation, letter, { original, current, next });
    const ending = await doneElsewhere(worker, operation, check, planned);
    if (ending) return { ...shown, run: dryRun ? undefined : runToStart(check, planned, { ending }) };
    if (!request.force) refuseRepeat(check, planned);
    const passed = await passGate(check, planned);
    return passed === 'elsewhere' || passed.run?.ending ? passed : { ...passed, ...shown };
  });
  if (!(checked instanceof Refused)) return checked;
  // An input that a deploy has made invalid cannot run, but it may have acted before that.
  const mayAsk = checked.code === 'invalid-input' && !request.change;
  const asked = mayAsk ? await passGate(check, undefined, asItStands(check)) : { difference: [] };
  if (asked === 'elsewhere' || asked.run) return asked;
  return { ...shown, asksReconcile: asked.asksReconcile, refusal: checked.refusal };
}

/** It was done some other way. Its run only records the value, so that all who wait for its key get that. */
async function checkResolve(check: Check): Promise<Checked> {
  const { worker, operation, request, nowMs } = check;
  const planned = asItStands(check);
  let endValue: EndValue = { value: request.value };
  try {
    const { output } = operation.definition;
    const given = decode(request.value);
    if (output) endValue = endValueOf(given, await validate(output, given, 'the value'), 'the value');
  } catch (error) {
    throw refusal('invalid-input', messageOf(error));
  }
  const attempt: Attempt = { attempt: 1, startedAt: new Date(nowMs).toISOString(), durationMs: 0, outcome: 'settled' };
  const ending: RunResult = (await doneElsewhere(worker, operation, check, planned)) ?? {
    status: 'succeeded',
    ...endValue,
    progress: { count: 1, attempts: [attempt] },
  };
  return { difference: [], run: runToStart(check, planned, { ending }) };
}

/** If `reconcile` finds it, a run records the value, and that must wait for the one that was parked to close. */
async function checkDiscard(check: Check): Promise<Checked> {
  const checked = await passGate(check);
  if (checked !== 'elsewhere' && checked.run)
    await doneElsewhere(check.worker, check.operation, check, asItStands(check));
  return checked;
}

export async function checkChange(worker: WorkerContext, asked: RedriveCheckRequest): Promise<Checked> {
  const operation = worker.operations.get(asked.letter.operation);
  if (!operation && Context.current().info.isLocal) return 'elsewhere';
  if (!operation) throw notKnownHere(asked.letter.operation);
  const letter = asked.letter.calls ? asked.letter : copyWith(asked.letter, recordOf(asked.letter, asked.called));
  const check: Check = copyWith(asked, { worker, operation, letter });
  // It was checked before the batch in which it went pending.
  if (letter.goesOnFrom)
    return { difference: [], run: runToStart(check, asItStands(check), { inherited: letter.goesOnFrom }) };
  const checkOf = { redrive: checkRedrive, resolve: checkResolve, discard: checkDiscard }[asked.request.action];
  try {
    const result = await refusedOr(() => checkOf(check));
    return result instanceof Refused ? { difference: [], refusal: result.refusal } : result;
  } catch (error) {
    if (error instanceof RunStillClosing) return 'elsewhere';
    throw error;
  }
}
