// A dead letter as users see it.
import { QueryRejectedError, WorkflowNotFoundError } from '@temporalio/client';
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { originalInputOf, rawOf } from '../../core/dead-letter/patch';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { Outcome } from '../../core/format/outcome';
import type { AuditEntry, DeadLetterState, Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import { shownLabels } from '../../core/format/stored/labels';
import {
  FORMAT,
  QUERIES,
  type Attempt,
  type ErrorRecord,
  type FailureReason,
  type StoredValue,
} from '../../core/format/stored/run';
import { recordOf as callsOfLetter } from '../../core/format/stored/read-calls';
import { placeOfEvent } from '../../core/format/stored/shared-marks';
import { decode } from '../../core/format/values/stored-value';
import { isInDoubt } from '../../core/life/calls';
import { conflictOfLetter, failedAs, hasDoubt, versionOf } from '../../core/life/letter-parts';
import { recordOf, type KafkaRecord } from '../../core/operation/context';
import { idempotencyKeyOf } from '../../core/runtime/ids';
import type { TemporalConnection } from '../connection/connection';
import { awaitResult, describe, hasParentEnded, isOpen, wasCutOff } from '../runs/runs';
import { readShared, type SharedView } from './shared';

/**
 * A dead letter in a list.
 *
 * @example
 * for await (const { id, reason, error } of client.deadLetters.list()) console.log(id, reason, error.message);
 */
export interface DeadLetterSummary {
  id: string;
  operation: string;
  key: string;
  state: DeadLetterState;
  reason: FailureReason;
  /** Where its operation has them. */
  subject?: string;
  tenant?: string;
  /** The latest error. In a list its message is cut to 400 characters, and it has no cause. */
  error: ErrorRecord;
  /** The id of its cause, as in `groups`. */
  group: string;
  /** ISO 8601. */
  parkedAt: string;
  lastFailedAt: string;
  /** How many times it has been redriven. */
  redrives: number;
  /** An earlier redrive has patched its input. */
  patched?: boolean;
  /** It has a call in doubt or pending. */
  inDoubt?: boolean;
  /** A recover rule has given it a value. */
  recovered?: true;
  /** Someone has paused its workflow in Temporal, so nothing can be done with it until that is undone. */
  paused?: true;
  /** Give it to `redrive` or `discard`, which are then refused as `stale` if someone has changed the entry since. */
  version?: string;
}

/**
 * A whole dead letter.
 *
 * @example
 * const { input, attempts, outcomeUnknown } = await client.deadLetters.get('dlq/charge/42');
 */
export interface DeadLetter extends DeadLetterSummary {
  /** With every patch so far. Absent when the record could not be read. */
  input?: unknown;
  /** As first parked. */
  originalInput?: unknown;
  /** The exact bytes that arrived, where they were kept. `null` is a tombstone. */
  raw?: Buffer | null;
  /** Of the first run and every redrive, oldest first. */
  attempts: Attempt[];
  /** The Kafka record that it came from. */
  source?: Omit<KafkaRecord, 'value'> & { groupId: string };
  audit: AuditEntry[];
  /** Some attempt may have acted without saying so. */
  outcomeUnknown: boolean;
  /** Those that its calls in doubt were made under: what to ask the provider about. */
  keysInDoubt: string[];
  /** The idempotency key of its latest call. Absent where Dogged has made none. */
  idempotencyKey?: string;
  /** The key that it was parked with, where a patch has given it another. */
  originalKey?: string;
  /** The id of the run that holds this key with other content. */
  conflictsWith?: string;
  /**
   * What it was resolved with, while Temporal has that run. For `contradicted`: the value that the provider gave. An error
   * that it gave is the `cause` of `error`.
   */
  value?: unknown;
  /**
   * The workflow that it was a step of, or the run that it was an inner call of. A bulk or automatic redrive leaves an inner
   * call alone, and a step once its workflow has ended.
   */
  parent?: { id: string; ended: boolean };
  /** The id of its run. */
  runId: string;
  /** Its latest run in the Temporal UI. */
  url?: string;
}

/** Temporal's number for a workflow's status. */
export const PAUSED = 8;

export function checkFormat(id: string, stored: { dogged: number }): void {
  if (stored.dogged > FORMAT)
    throw new Error(`${id} is in format ${stored.dogged}, from a newer Dogged; upgrade this one`);
}

function isPatched(stored: LetterMemo | Letter): boolean {
  if ('original' in stored) return stored.patch !== undefined;
  // An older memo says only that its excerpt is not the whole input, which a patch also causes.
  return stored.patched ?? (stored.redrives > 0 && stored.excerptCut);
}

export function summaryOf(id: string, stored: LetterMemo | Letter): DeadLetterSummary {
  const { operation, key, state, reason, error, group, parkedAt, lastFailedAt, redrives } = stored;
  return {
    id,
    operation,
    key,
    state,
    reason,
    error,
    group,
    parkedAt,
    lastFailedAt,
    redrives,
    ...shownLabels(stored.labels),
    patched: isPatched(stored),
    inDoubt: 'original' in stored ? hasDoubt(stored) : stored.inDoubt,
    ...(stored.recovered && { recovered: true }),
    version: versionOf(stored),
  };
}

export function redrivesEnded({ redrives, state }: Pick<DeadLetterSummary, 'redrives' | 'state'>): number {
  return state === 'redriving' ? redrives - 1 : redrives;
}

/** A workflow that was terminated still answers with its last state, which would show it as parked. */
function cutOffRefusal(id: string, paused: boolean, workflowId = id): DeadLetterError {
  if (paused) {
    const message = `${id} is paused in Temporal; run "temporal workflow unpause --workflow-id ${workflowId}" first`;
    return new DeadLetterError({ code: 'busy', message });
  }
  const message = `${id} was terminated in Temporal, and is neither resolved nor discarded; "dogged dlq collect" parks it again`;
  return new DeadLetterError({ code: 'closed', message });
}

export function checkSharedIsUsable(id: string, { run }: SharedView): void {
  if (run.status.name === 'PAUSED' || wasCutOff(run)) throw cutOffRefusal(id, !wasCutOff(run), run.workflowId);
}

/** `undefined` for a dead letter that has a workflow of its own. */
export async function readSharedLetter(connection: TemporalConnection, id: string): Promise<Letter | undefined> {
  const place = typeof id === 'string' ? placeOfEvent(id) : undefined;
  const shared = place && (await readShared(connection, place.sharedId));
  const letter = place && shared?.letterAt(place.index);
  if (shared && letter) checkSharedIsUsable(id, shared);
  return letter;
}

export async function readLetter(connection: TemporalConnection, id: string): Promise<Letter> {
  return (await readSharedLetter(connection, id)) ?? readOwnLetter(connection, id);
}

export async function readOwnLetter(connection: TemporalConnection, id: string): Promise<Letter> {
  const missing = new DeadLetterError({
    code: 'not-found',
    message: `no dead letter has the id ${id}; an id is dlq/<operation>/<key>`,
  });
  if (typeof id !== 'string' || !id.startsWith('dlq/') || id.length > 1000) throw missing;
  try {
    const letter = await connection.query<Letter>(id, QUERIES.letter, { refuseIfCutOff: true });
    checkFormat(id, letter);
    return letter;
  } catch (error) {
    if (error instanceof QueryRejectedError) throw cutOffRefusal(id, error.status === PAUSED);
    throw error instanceof WorkflowNotFoundError ? missing : error;
  }
}

/** An input from another SDK may hold a tag that does not decode, and must still be shown. */
export function shown(storedValue: StoredValue): unknown {
  try {
    return decode(storedValue);
  } catch {
    return storedValue;
  }
}

function idempotencyKeysOf(letter: Letter): Pick<DeadLetter, 'idempotencyKey' | 'keysInDoubt'> {
  const { operation, keyNumber, attempts } = letter;
  // The calls of an import were another system's, and a conflict's are on the record of the run that has its key.
  if (attempts.length === 0 && (failedAs(letter) === 'imported' || conflictOfLetter(letter)))
    return { keysInDoubt: [] };
  const { calls, doubts } = callsOfLetter(letter);
  const present = idempotencyKeyOf(operation, calls.under ?? letter, keyNumber);
  const earlier = doubts.map((doubt) => idempotencyKeyOf(operation, doubt, doubt.keyNumber));
  return {
    idempotencyKey: calls.are === 'none' ? undefined : present,
    keysInDoubt: [...new Set(isInDoubt(calls) ? [...earlier, present] : earlier)],
  };
}

export function deadLetterOf(connection: TemporalConnection, id: string, letter: Letter): DeadLetter {
  const { original, attempts, audit, workflowId, runId, first, key } = letter;
  let source: DeadLetter['source'];
  if (original.source) {
    const { value: _value, ...position } = recordOf(original.source);
    source = { ...position, groupId: original.source.groupId };
  }
  return {
    ...summaryOf(id, letter),
    input: shown(currentInputOf(letter)),
    originalInput: shown(originalInputOf(original)),
    raw: rawOf(original),
    attempts,
    source,
    audit,
    outcomeUnknown: hasDoubt(letter),
    ...idempotencyKeysOf(letter),
    ...(first.key !== key && { originalKey: first.key }),
    conflictsWith: original.conflictsWith,
    ...(original.answer && { value: shown(original.answer.value) }),
    runId: workflowId,
    // An event of a batch has had no run of its own.
    url: runId ? connection.uiLink(workflowId, runId) : connection.uiLink(placeOfEvent(id)?.sharedId ?? id),
  };
}

/** An event that was redriven in a batch has no run, and no value. */
async function resolvedWith(
  connection: TemporalConnection,
  { state, original, workflowId, runId }: Letter,
): Promise<Pick<DeadLetter, 'value'>> {
  const isKept =
    state === 'resolved' && !original.answer && runId && (await describe(connection, workflowId, { runId }));
  const result = isKept ? await awaitResult(connection, workflowId, runId) : undefined;
  return result && 'outcome' in result && result.outcome.status === 'succeeded'
    ? { value: shown(result.outcome.value) }
    : {};
}

export async function getDeadLetter(connection: TemporalConnection, id: string): Promise<DeadLetter> {
  const letter = await readLetter(connection, id);
  const { parent, outerRun } = letter.original;
  const whole = { ...deadLetterOf(connection, id, letter), ...(await resolvedWith(connection, letter)) };
  if (outerRun) return { ...whole, parent: { id: outerRun, ended: !isOpen(await describe(connection, outerRun)) } };
  return parent ? { ...whole, parent: { id: parent.id, ended: await hasParentEnded(connection, parent) } } : whole;
}

/** For a redrive that has just ended with this outcome. */
export async function wasLeftUnpatched(
  connection: TemporalConnection,
  id: string,
  { attempts }: Pick<Outcome, 'attempts'>,
): Promise<boolean> {
  if (!attempts.some(({ outcome }) => outcome === 'reconciled')) return false;
  return (await readLetter(connection, id)).audit.at(-1)?.unpatched === true;
}
