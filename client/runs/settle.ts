import type { WorkflowExecutionDescription } from '@temporalio/client';
import { isClosed } from '../../core/dead-letter/state/transitions';
import { KeyConflictError, SettleConflictError } from '../../core/format/errors/public-errors';
import {
  QUERIES,
  SIGNALS,
  type Answer,
  type Attempt,
  type Settlement,
  type StoredValue,
} from '../../core/format/stored/run';
import { placeOfEvent } from '../../core/format/stored/shared-marks';
import { readAnswer, type ProviderAnswer } from '../../core/operation/answer';
import { isOperation, nameOf, type Operation } from '../../core/operation/operation';
import { checkKey, fingerprintOf, runIdOf } from '../../core/runtime/ids';
import { pause } from '../../core/runtime/timers';
import { NoWorkerError, TemporalConnection } from '../connection/connection';
import { separate } from '../dead-letters/actions';
import { collectIfUnparked } from '../dead-letters/collect';
import { otherLettersOfKey } from '../dead-letters/of-key';
import { awaitResult, describe, isOpen, otherQueueOf, signalRun } from './runs';
import { RunNotFoundError } from './status';

// Brings the provider's answer to a key's run, or to its dead letter. It is a signal, so it is durable with no worker there.

/** An inline attempt's run is started only after the provider's reply, which its webhook may overtake. */
const RUN_APPEARS_WITHIN_MS = 1500;
/** Past this the answer is still durable, but nobody has been there to compare it with another. */
const VERDICT_WITHIN_MS = 5000;
const LOOK_EVERY_MS = 100;

interface Settling {
  id: string;
  answer: Answer;
  parsed?: StoredValue;
}

function refuseIfContradicted(
  { id, answer, parsed }: Settling,
  settlement: Settlement | undefined,
  attempts: Attempt[] = [],
): void {
  if (!settlement) return;
  const { status, value, givenAs } = settlement;
  if ('error' in answer) {
    const { type, message } = answer.error.record;
    const isRepeat = attempts.some(({ error }) => error?.type === type && error.message === message);
    if (status === 'succeeded' && !isRepeat)
      throw new SettleConflictError(`${id} has succeeded, and this answer says that it failed`);
    return;
  }
  if (status === 'recovered')
    throw new SettleConflictError(`${id} has ended with its fallback, and this answer says that it succeeded`);
  const known = [fingerprintOf(value), givenAs];
  if (![answer.value, parsed].some((given) => known.includes(fingerprintOf(given))))
    throw new SettleConflictError(`${id} has succeeded with another value`);
}

/** Resolves to `false` if the run has closed meanwhile. */
async function settleOpenRun(
  connection: TemporalConnection,
  run: WorkflowExecutionDescription,
  settling: Settling,
): Promise<boolean> {
  const { answer } = settling;
  // A value ends even a run that was to start later.
  if (!(await signalRun(connection, run, SIGNALS.settle, [answer], { wakes: !('error' in answer) }))) return false;
  const settlement = await connection
    .query<Settlement | undefined>(run.workflowId, QUERIES.settlement, { timeoutMs: VERDICT_WITHIN_MS })
    .catch((error: unknown) => (error instanceof NoWorkerError ? undefined : Promise.reject(error)));
  // Only its attempts can tell a late repeat of an error from a contradiction, and it is about to end.
  if (settlement && 'error' in answer) return false;
  refuseIfContradicted(settling, settlement);
  return true;
}

function refuseIfValue({ id, answer }: Settling): void {
  if (!('error' in answer))
    throw new SettleConflictError(
      `${id} has failed and has no open dead letter, and this answer says that it succeeded`,
    );
}

/** An event of a batch has no run. Gives the id of its dead letter, now a workflow of its own, if that is still open. */
async function letterOfEvent(
  connection: TemporalConnection,
  name: string,
  key: string,
  settling: Settling,
): Promise<string | undefined> {
  const { shared, separated } = await otherLettersOfKey(connection, name, key);
  const letters = [...shared, ...separated.map(({ id, memo }) => ({ id, letter: memo }))];
  if (letters.length === 0) throw new RunNotFoundError(`no run has the id ${settling.id}`);
  const open = letters.filter(({ letter }) => !isClosed(letter)).map(({ id }) => id);
  if (open.length > 1)
    throw new SettleConflictError(`${settling.id} has several dead letters; resolve the right one: ${open.join(', ')}`);
  const [id] = open;
  // A batch keeps no value to compare the answer with.
  if (!id && !letters.some(({ letter }) => letter.state === 'resolved')) refuseIfValue(settling);
  if (id && shared.some((event) => event.id === id)) await separate(connection, id);
  return id;
}

export async function settle(
  connection: TemporalConnection,
  target: Operation | string,
  givenKey: unknown,
  given: ProviderAnswer,
): Promise<void> {
  const name = nameOf(target);
  const key = checkKey(givenKey, `${name}: key`);
  const id = runIdOf(name, key);
  const settling = { id, ...(await readAnswer(name, isOperation(target) ? target : undefined, given)) };
  const startedMs = Date.now();
  let letterId = `dlq/${id}`;
  let isWithItsLetter = false;
  for (; ; await pause(LOOK_EVERY_MS)) {
    const isLate = Date.now() - startedMs > VERDICT_WITHIN_MS;
    const run = await describe(connection, id);
    const heldOn = otherQueueOf(connection, run);
    if (heldOn) throw new KeyConflictError(id, heldOn);
    if (run && isOpen(run)) {
      if ((await settleOpenRun(connection, run, settling)) || (isLate && 'error' in settling.answer)) return;
      continue;
    }
    if (run && (await collectIfUnparked(connection, run))) continue;
    const result = run && (await awaitResult(connection, id, run.runId));
    if (result && 'outcome' in result) return refuseIfContradicted(settling, result.outcome, result.outcome.attempts);
    const letter = await describe(connection, result?.failure.deadLetterId ?? letterId);
    if (letter && isOpen(letter)) {
      isWithItsLetter ||= await signalRun(connection, letter, SIGNALS.settle, [settling.answer]);
      if (isWithItsLetter && ('error' in settling.answer || isLate)) return;
    } else if ((await describe(connection, id))?.runId === run?.runId) {
      if (run || placeOfEvent(letterId)) return refuseIfValue(settling);
      if (Date.now() - startedMs <= RUN_APPEARS_WITHIN_MS) continue;
      const ofEvent = await letterOfEvent(connection, name, key, settling);
      if (!ofEvent) return;
      letterId = ofEvent;
    }
  }
}
