// How a dead letter's state changes. Pure, because the recovery workflow runs it.
import { boundAttempts } from './attempts';
import type { AuditEntry, Letter, LetterMemo, Report } from './letter-shapes';
import { clip, jsonBytes, LIMITS } from './limits';

const MOST_DOUBTS = 5;

export function openLetter(report: Report): Letter {
  const { at, doubtSinceMs: _doubt, ...kept } = report;
  const { key, keyGiven, variant, workflowId } = report;
  const letter: Letter = {
    ...kept,
    state: 'parked',
    attempts: [],
    doubts: [],
    first: { key, keyGiven, variant, workflowId },
    parkedAt: at,
    lastFailedAt: at,
    redrives: 0,
    autoRedrives: 0,
    audit: [{ at, action: 'parked' }],
  };
  addFailure(letter, report);
  return letter;
}

export function addFailure(letter: Letter, report: Report): void {
  const { at, runId, reason, error, pattern, group, checkpoint, autoRedrive, key, variant, doubtSinceMs } = report;
  Object.assign(letter, { runId, reason, error, pattern, group, checkpoint, autoRedrive, lastFailedAt: at });
  addAttempts(letter, report.attempts);
  if (doubtSinceMs !== undefined) addDoubt(letter, { key, variant }, doubtSinceMs);
}

export function addAttempts(letter: Letter, attempts: Report['attempts']): void {
  const redrive = letter.redrives || undefined;
  letter.attempts = boundAttempts([...letter.attempts, ...attempts.map((attempt) => ({ ...attempt, redrive }))]);
}

export function addDoubt(letter: Letter, { key, variant }: Pick<Report, 'key' | 'variant'>, sinceMs: number): void {
  if (letter.doubts.some((doubt) => doubt.key === key && doubt.variant === variant)) return;
  letter.doubts.push({ key, variant, patch: letter.patch, sinceMs });
  // The first doubt is about the original input. Each one dropped was reconciled or overruled at a later redrive.
  if (letter.doubts.length > MOST_DOUBTS) letter.doubts.splice(1, 1);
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
  const { type, message, code } = letter.error;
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
    error: { type, message: clip(message, 400), code },
    fingerprint: original.fingerprint,
    excerpt: original.excerpt,
    excerptCut: original.excerptCut || letter.patch !== undefined,
  };
}
