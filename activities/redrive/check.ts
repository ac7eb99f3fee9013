// The checks before a dead letter is redriven, resolved, discarded or taken over, so that no operation happens twice.
import { Context } from '@temporalio/activity';
import { hasParkedPayment } from '../../client/runs/contradictions';
import { withValueHeld } from '../../client/runs/held';
import { describe, hasParentEnded } from '../../client/runs/runs';
import { applySteps, originalInputOf, shownDifference } from '../../core/dead-letter/patch';
import { messageOf } from '../../core/format/errors/error-record';
import type { RedriveCheckRequest } from '../../core/format/stored/activity-contracts';
import { recordOf } from '../../core/format/stored/read-calls';
import type { Attempt, EndValue, RunResult } from '../../core/format/stored/run';
import { copyWith } from '../../core/format/values/copy-with';
import { decode } from '../../core/format/values/stored-value';
import { includes, isUnseen, leftAloneAs } from '../../core/life/clearance';
import { conflictOfLetter, failedAs } from '../../core/life/letter-parts';
import { WHY_NOT, whyLetterKeepsItsKey } from '../../core/life/takeover';
import { endValueOf } from '../../core/operation/answer';
import { validate } from '../../core/operation/input/validate';
import { notKnownHere } from '../unknown-operation';
import type { WorkerContext } from '../worker-context';
import { doneElsewhere, RunStillClosing } from './done-elsewhere';
import { asItStands, type Check, type Checked, passGate, refusedOr, runToStart } from './pass-gate';
import { patched, planRedrive, type PlannedRedrive } from './plan';
import { leftAlone, refusal, Refused, unsafe } from './refusals';

/**
 * Only a person who looks at this one entry may undo a decision about it. Gives the id of the workflow that it was a step
 * of, where that has ended and may have undone all the rest; or of its outer run, which may have caught its failure.
 */
async function refuseIfDecided({ worker: { connection }, letter, request }: Check): Promise<string | undefined> {
  const { operation, key, original } = letter;
  const cause = isUnseen(request) ? leftAloneAs(letter, (each) => includes(request, each)) : undefined;
  if (cause)
    throw leftAlone(request, cause, cause === 'cancelled' ? 'someone has cancelled it' : 'its fallback has run');
  const { parent, outerRun } = original;
  const decidedBy = parent && (await hasParentEnded(connection, parent)) ? parent.id : outerRun;
  if (decidedBy === undefined || !isUnseen(request) || includes(request, 'parent-ended')) return decidedBy;
  const why = outerRun
    ? `it was called inside ${outerRun}, which may have gone on another way`
    : `it was a step of ${decidedBy}, which has ended`;
  const refused = leftAlone(request, 'parent-ended', why);
  if (request.isAutomatic) connection.settings.logger.warn({ operation, key }, refused.message);
  throw refused;
}

function refusalOfRepeat({ operation, letter, request }: Check, { key }: PlannedRedrive): Refused | undefined {
  const holder = conflictOfLetter({ ...letter, key });
  if (holder)
    return unsafe(request, `${holder} already has this key, so this would be a second run for it`, 'conflict');
  if (operation.definition.freshKey && failedAs(letter) === 'terminated')
    return unsafe(request, 'it was cut off, so nobody knows which fresh key it had come to: it could happen twice');
  return undefined;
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
    const repeat = refusalOfRepeat(check, planned);
    if (repeat && !request.force) throw repeat;
    const passed = await passGate(check, planned);
    if (passed === 'elsewhere' || passed.run?.ending) return passed;
    return { ...passed, ...shown, ...(repeat && { mayHappenTwice: true }) };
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
  const { worker, operation, request, nowMs, dryRun } = check;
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
  return { difference: [], run: dryRun ? undefined : runToStart(check, planned, { ending }) };
}

/** If `reconcile` finds it, a run records the value, and that must wait for the one that was parked to close. */
async function checkDiscard(check: Check): Promise<Checked> {
  const checked = await passGate(check);
  if (checked !== 'elsewhere' && checked.run)
    await doneElsewhere(check.worker, check.operation, check, asItStands(check));
  return checked;
}

/** The dead letter may be one that a key which failed with none would have had, so another run may have come since. */
async function checkTakeover(check: Check): Promise<Checked> {
  const { worker, operation, letter } = check;
  const { connection } = worker;
  const planned = asItStands(check);
  const why = whyLetterKeepsItsKey(letter);
  if (why) throw refusal('conflict', why);
  const { parent } = letter.original;
  if (parent && (await hasParentEnded(connection, parent))) throw refusal('parent-ended', WHY_NOT.step);
  const repeat = refusalOfRepeat(check, planned);
  if (repeat) throw repeat;
  if (await doneElsewhere(worker, operation, check, planned)) throw refusal('conflict', WHY_NOT.done);
  const passed = await passGate(check);
  const latest = await describe(connection, letter.workflowId);
  if (latest && latest.runId !== letter.runId) throw refusal('stale', 'its key has had another run since');
  if (await hasParkedPayment(connection, letter.workflowId)) throw refusal('conflict', WHY_NOT.contradicted);
  return passed;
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
  const checkOf = { redrive: checkRedrive, resolve: checkResolve, discard: checkDiscard, replace: checkTakeover }[
    asked.request.action
  ];
  try {
    const result = await refusedOr(() => checkOf(check));
    if (result instanceof Refused) return { difference: [], refusal: result.refusal };
    // A batch stores no value.
    if (result === 'elsewhere' || !result.run || asked.batched) return result;
    return { ...result, run: await withValueHeld(worker.connection, result.run, result.difference) };
  } catch (error) {
    if (error instanceof RunStillClosing) return 'elsewhere';
    throw error;
  }
}
