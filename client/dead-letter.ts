// A dead letter as users see it.
import { WorkflowNotFoundError } from '@temporalio/client';
import { recordOf, type KafkaRecord } from '../operation/context';
import { DeadLetterError } from '../operation/errors';
import type { AuditEntry, DeadLetterState, Letter, LetterMemo } from '../operation/letter-shapes';
import { applySteps, originalInputOf, rawOf } from '../operation/patch';
import { type Attempt, type ErrorRecord, type FailureReason, FORMAT, QUERIES, type Wire } from '../operation/shapes';
import { decode } from '../operation/wire';
import type { Link } from './link';

/** A dead letter in a list. */
export interface DeadLetterSummary {
  id: string;
  operation: string;
  key: string;
  state: DeadLetterState;
  reason: FailureReason;
  /** The latest error. In a list its message is cut to 400 characters, and it has no cause. */
  error: ErrorRecord;
  /** The id of its cause, as in `groups`. */
  group: string;
  /** ISO 8601. */
  parkedAt: string;
  lastFailedAt: string;
  /** How many times it has been redriven. */
  redrives: number;
}

/** A whole dead letter. */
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
  /** The id of the run that holds this key with other content. */
  conflictsWith?: string;
  /** The id of its run. */
  runId: string;
  /** Its latest run in the Temporal UI. */
  url?: string;
}

export function checkFormat(id: string, stored: { dogged: number }): void {
  if (stored.dogged > FORMAT)
    throw new Error(`${id} is in format ${stored.dogged}, from a newer Dogged; upgrade this one`);
}

export function summaryOf(id: string, stored: LetterMemo | Letter): DeadLetterSummary {
  const { operation, key, state, reason, error, group, parkedAt, lastFailedAt, redrives } = stored;
  return { id, operation, key, state, reason, error, group, parkedAt, lastFailedAt, redrives };
}

export async function readLetter(link: Link, id: string): Promise<Letter> {
  const missing = new DeadLetterError({
    code: 'not-found',
    message: `no dead letter has the id ${id}; an id is dlq/<operation>/<key>`,
  });
  if (typeof id !== 'string' || !id.startsWith('dlq/') || id.length > 1000) throw missing;
  try {
    const letter = await link.query<Letter>(id, QUERIES.letter);
    checkFormat(id, letter);
    return letter;
  } catch (error) {
    throw error instanceof WorkflowNotFoundError ? missing : error;
  }
}

export function currentInputOf(letter: Letter): Wire {
  return applySteps(originalInputOf(letter.original), letter.patch);
}

/** An input from another SDK may hold a tag that does not decode, and must still be shown. */
function shown(wire: Wire): unknown {
  try {
    return decode(wire);
  } catch {
    return wire;
  }
}

export function deadLetterOf(link: Link, id: string, letter: Letter): DeadLetter {
  const { original, attempts, audit, workflowId, runId } = letter;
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
    outcomeUnknown: letter.doubts.length > 0,
    conflictsWith: original.conflictsWith,
    runId: workflowId,
    url: link.uiLink(workflowId, runId),
  };
}
