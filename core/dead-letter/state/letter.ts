// The parts of a dead letter, and how each is added to. Pure, because the recovery workflow runs it.
import { codesOf } from '../../format/errors/error-codes';
import { boundAttempts } from '../../format/progress';
import type {
  ActionRequest,
  AuditEntry,
  Doubt,
  Letter,
  LetterMemo,
  Preview,
  Report,
} from '../../format/stored/dead-letter';
import { copyWith } from '../../format/values/copy-with';
import { clip, firstThatFit, jsonBytes, LIMITS } from '../../format/values/limits';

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
    doubts: [],
    first: { key, keyGiven, variant, workflowId },
    parkedAt: at,
    lastFailedAt: at,
    redrives: 0,
    autoRedrives: 0,
    audit: [parkedEntry(report)],
  };
  addFailure(letter, report);
  return letter;
}

export function addFailure(letter: Letter, report: Report): void {
  const { at, runId, reason, error, pattern, group, checkpoint, cursors, autoRedrive, key, variant, doubtSinceMs } =
    report;
  Object.assign(letter, { runId, reason, error, pattern, group, checkpoint, cursors, autoRedrive, lastFailedAt: at });
  letter.keyNumber = report.keyNumber ?? letter.keyNumber;
  addAttempts(letter, report.attempts);
  if (doubtSinceMs !== undefined) addDoubt(letter, { key, variant }, doubtSinceMs);
  if (report.wasPending) notePending(letter);
}

/** The provider has the latest call, and has yet to answer it. */
export function notePending(letter: Letter): void {
  letter.doubts = letter.doubts.map((doubt) => (isAboutLatest(letter, doubt) ? { ...doubt, wasPending: true } : doubt));
}

export function awaitsAnswer({ doubts }: Letter): boolean {
  return doubts.some(({ wasPending }) => wasPending);
}

export function addAttempts(letter: Letter, attempts: Report['attempts']): void {
  const redrive = letter.redrives || undefined;
  letter.attempts = boundAttempts([...letter.attempts, ...attempts.map((attempt) => copyWith(attempt, { redrive }))]);
}

/** Whether the doubt is about the idempotency key that the dead letter has now. */
export function isAboutLatest(
  { key, variant, keyNumber }: Pick<Doubt, 'key' | 'variant' | 'keyNumber'>,
  doubt: Doubt,
): boolean {
  return doubt.key === key && doubt.variant === variant && doubt.keyNumber === keyNumber;
}

export function addDoubt(letter: Letter, { key, variant }: Pick<Report, 'key' | 'variant'>, sinceMs: number): void {
  const { patch, pinned, keyNumber } = letter;
  if (letter.doubts.some((doubt) => isAboutLatest({ key, variant, keyNumber }, doubt))) return;
  const input = jsonBytes([patch, pinned]) > LARGEST_COPIED_BYTES ? { isCurrent: true as const } : { patch, pinned };
  letter.doubts.push({ key, variant, keyNumber, ...input, sinceMs });
  // The first doubt is about the original input. Each one dropped was reconciled or overruled at a later redrive.
  if (letter.doubts.length > MOST_DOUBTS) letter.doubts.splice(1, 1);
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

export function auditEntry({ action, by, note, force, bulkId }: Omit<ActionRequest, 'change'>): AuditEntry {
  return { at: new Date().toISOString(), action, by, note, forced: force || undefined, bulkId };
}

export function redriveEntry(request: ActionRequest, { difference, differenceCut }: Preview): AuditEntry {
  const kept = firstThatFit(difference, LIMITS.differenceBytes);
  return copyWith(auditEntry(request), {
    difference: kept.length > 0 ? kept : undefined,
    differenceCut: kept.length < difference.length || differenceCut,
  });
}

/** It changes with each redrive, and when a closed dead letter's key is parked anew. */
export function versionOf({ parkedAt, redrives }: Pick<Letter, 'parkedAt' | 'redrives'>): string {
  return `${Date.parse(parkedAt).toString(36)}-${redrives}`;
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
  };
}
