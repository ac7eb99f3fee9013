// The parts of a dead letter, and how each is added to.
import { codesOf } from '../format/errors/error-codes';
import { boundAttempts } from '../format/progress';
import type { Calls } from '../format/stored/calls';
import type {
  ActionRequest,
  AuditEntry,
  Doubt,
  Letter,
  LetterMemo,
  RedriveCheck,
  Report,
} from '../format/stored/dead-letter';
import { authorOf } from '../format/stored/outcomes';
import { callsOfReport, presentKeyOf, recordOf } from '../format/stored/read-calls';
import type { FailureReason, Identity } from '../format/stored/run';
import { copyWith } from '../format/values/copy-with';
import { clip, firstThatFit, jsonBytes, LIMITS } from '../format/values/limits';
import { isInDoubt, merged } from './calls';

const MOST_DOUBTS = 5;
/** A larger patch is not stored a second time for a doubt about the input as it stands. */
export const LARGEST_COPIED_BYTES = 16 * 1024;

export function parkedEntry({ at, cancel }: Report): AuditEntry {
  return { at, action: 'parked', ...(cancel && { by: cancel.by, note: cancel.note }) };
}

export function openLetter(report: Report): Letter {
  const { dogged, operation, key, keyGiven, variant, pinned, workflowId, runId, tellsOutcome, original, at } = report;
  const { reason, error, pattern, group } = report;
  const letter: Letter = {
    dogged,
    operation,
    key,
    keyGiven,
    variant,
    pinned,
    labels: report.labels,
    workflowId,
    runId,
    tellsOutcome,
    original,
    reason,
    error,
    pattern,
    group,
    state: 'parked',
    attempts: [],
    calls: callsOfReport(report),
    keyNumber: report.keyNumber,
    doubts: [],
    first: { key, keyGiven, variant, workflowId, runId },
    parkedAt: at,
    lastFailedAt: at,
    redrives: 0,
    autoRedrives: 0,
    audit: [parkedEntry(report)],
  };
  describeFailure(letter, report);
  return letter;
}

function describeFailure(letter: Letter, report: Report): void {
  const { at, runId, reason, error, pattern, group, checkpoint, cursors, autoRedrive, recovered, cancel } = report;
  Object.assign(letter, { runId, reason, error, pattern, group, checkpoint, cursors, autoRedrive, lastFailedAt: at });
  letter.cancelledFrom = undefined;
  letter.labels = report.labels ?? letter.labels;
  letter.hasValueComing = report.hasValueComing;
  // What a fallback has done stays done, however a later redrive ends.
  letter.recovered ??= recovered;
  addAttempts(letter, report.attempts);
  if (cancel) markCancelled(letter, cancel.id);
}

export function addFailure(letter: Letter, report: Report): void {
  if (letter.isRecordLent) Object.assign(letter, { calls: callsOfReport(report), keyNumber: report.keyNumber });
  else addCalls(letter, callsOfReport(report), report);
  describeFailure(letter, report);
}

/** Neither the timer nor a bulk change redrives it from now on. */
export function markCancelled(letter: Letter, cancelId?: string): void {
  const cancelledFrom = letter.reason === 'cancelled' ? letter.cancelledFrom : letter.reason;
  Object.assign(letter, recordOf(letter), { reason: 'cancelled', cancelledFrom, cancelId, autoRedrive: undefined });
}

/** Why its run failed, whether or not someone has cancelled it since. */
export function failedAs({ reason, cancelledFrom }: Letter): FailureReason {
  return cancelledFrom ?? reason;
}

/** The run that has its key, while it is parked beside that. Nothing that becomes of it is then an ending of the key. */
export function conflictOfLetter({
  original,
  first,
  key,
}: Pick<Letter, 'original' | 'first' | 'key'>): string | undefined {
  return key === first.key ? original.conflictsWith : undefined;
}

export function hasDoubt(letter: Letter): boolean {
  const { calls, doubts } = recordOf(letter);
  return isInDoubt(calls) || doubts.length > 0;
}

export function addAttempts(letter: Letter, attempts: Report['attempts']): void {
  const redrive = letter.redrives || undefined;
  letter.attempts = boundAttempts([...letter.attempts, ...attempts.map((attempt) => copyWith(attempt, { redrive }))]);
}

type Caller = Identity & { keyNumber?: number };

/** The doubts that the dead letter has once it keeps these calls too, which are not under its present idempotency key. */
export function doubtsWith(letter: Letter, calls: Calls, caller: Caller): Doubt[] {
  const { doubts } = recordOf(letter);
  if (calls.are !== 'in-doubt' && calls.are !== 'pending') return doubts;
  const { patch, pinned } = letter;
  const { key, variant } = calls.under ?? caller;
  const input = jsonBytes([patch, pinned]) > LARGEST_COPIED_BYTES ? { isCurrent: true as const } : { patch, pinned };
  const { sinceMs, lastMs } = calls;
  const wasPending = calls.are === 'pending' || undefined;
  // One error cannot speak for two uses of an idempotency key, nor for two inputs under it.
  const keyMark = calls.unreported === undefined && !calls.under ? presentKeyOf(calls) : undefined;
  const all = [
    ...doubts,
    { key, variant, keyNumber: caller.keyNumber, ...input, sinceMs, lastMs, wasPending, keyMark },
  ];
  // The first doubt is about the original input. Each one dropped was overruled at a later redrive.
  return all.length > MOST_DOUBTS ? all.toSpliced(1, 1) : all;
}

/** Merges another record of its key. Of two idempotency keys the later is the present one, and the other keeps its doubt. */
export function addCalls(letter: Letter, other: Calls, caller: Caller = letter): void {
  const { calls } = Object.assign(letter, recordOf(letter));
  const isSameInput = caller.key === letter.key && caller.variant === letter.variant;
  const keysAhead = (caller.keyNumber ?? 0) - (letter.keyNumber ?? 0);
  if (!isSameInput || keysAhead < 0) letter.doubts = doubtsWith(letter, other, caller);
  else if (keysAhead === 0) letter.calls = merged(calls, other);
  else Object.assign(letter, { doubts: doubtsWith(letter, calls, letter), calls: other, keyNumber: caller.keyNumber });
}

/** The doubts, each with its own input in full. */
export function doubtsOf({ doubts, patch, pinned }: Letter): Doubt[] {
  return doubts.map(({ isCurrent, ...doubt }) => (isCurrent ? { ...doubt, patch, pinned } : doubt));
}

/** The fields of the dead letter that change when it is redriven with this input. */
export function inputFields(
  letter: Letter,
  { patch, pinned }: Pick<Letter, 'patch' | 'pinned'>,
): Pick<Letter, 'patch' | 'pinned' | 'priorPatch' | 'doubts'> {
  const changed = JSON.stringify(patch) !== JSON.stringify(letter.patch);
  if (!changed) return { patch, pinned, priorPatch: letter.priorPatch, doubts: letter.doubts };
  return { patch, pinned, priorPatch: letter.patch ?? [], doubts: doubtsOf(letter) };
}

export function auditEntry({ action, by, note, approvedBy, force, bulkId }: ActionRequest, nowMs: number): AuditEntry {
  return { at: new Date(nowMs).toISOString(), action, by, note, approvedBy, forced: force || undefined, bulkId };
}

export function redriveEntry(
  request: ActionRequest,
  { difference, differenceCut, unpatched }: RedriveCheck,
  nowMs: number,
): AuditEntry {
  const kept = firstThatFit(difference, LIMITS.differenceBytes);
  return copyWith(auditEntry(request, nowMs), {
    difference: kept.length > 0 ? kept : undefined,
    differenceCut: kept.length < difference.length || differenceCut,
    unpatched,
  });
}

/** It changes as each redrive begins and ends, and when a closed dead letter's key is parked anew. */
export function versionOf({ parkedAt, redrives, state }: Pick<Letter, 'parkedAt' | 'redrives' | 'state'>): string {
  return `${Date.parse(parkedAt).toString(36)}-${redrives}${state === 'redriving' ? '-begun' : ''}`;
}

/** For a change that waits for approval. It also changes with a cancel, an answer or a doubt, as the audit shows those. */
export function exactVersionOf(letter: Letter): string {
  return `${versionOf(letter)}-${letter.audit.length}${hasDoubt(letter) ? '-in-doubt' : ''}`;
}

/** Appends to the audit. Past its size, the oldest differences go first, then the oldest entries but the first. */
export function addAudit(letter: Letter, entry: AuditEntry): void {
  const { audit } = letter;
  audit.push(entry);
  let bytes = jsonBytes(audit);
  for (const old of audit) {
    if (bytes <= LIMITS.auditBytes) return;
    if (!old.difference) continue;
    bytes -= jsonBytes(old.difference);
    delete old.difference;
    old.differenceCut = true;
  }
  while (bytes > LIMITS.auditBytes && audit.length > 2) bytes -= jsonBytes(audit.splice(1, 1));
}

export function memoOf(letter: Letter): LetterMemo {
  const { dogged, operation, key, state, reason, pattern, group, parkedAt, lastFailedAt, redrives, original } = letter;
  const { type, message } = letter.error;
  const last = state === 'discarded' ? letter.audit.at(-1) : undefined;
  return {
    dogged,
    operation,
    key,
    state,
    reason,
    pattern,
    group,
    parkedAt,
    lastFailedAt,
    redrives,
    error: { type, message: clip(message, 400), ...codesOf(letter.error) },
    fingerprint: original.fingerprint,
    excerpt: original.excerpt,
    excerptCut: original.excerptCut || letter.patch !== undefined,
    patched: letter.patch !== undefined,
    inDoubt: hasDoubt(letter),
    recovered: letter.recovered,
    openedBy: letter.first.runId,
    labels: letter.labels,
    redrivesItself: letter.autoRedrives < (letter.autoRedrive?.times ?? 0) || undefined,
    closedBy: last && { at: last.at, action: last.action, ...authorOf(last) },
  };
}
