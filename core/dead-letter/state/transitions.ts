// How a dead letter goes from one state to the next, whether it has a workflow of its own or shares one.
import type { ActionRequest, AuditEntry, Letter, Refusal } from '../../format/stored/dead-letter';
import type { AnsweredError, Attempt, ErrorRecord, FailureReason } from '../../format/stored/run';
import { clip } from '../../format/values/limits';
import { addAttempts, addAudit, addDoubt, auditEntry, inputFields, isAboutLatest, versionOf } from './letter';

export const AUTO_REDRIVE: ActionRequest = { action: 'redrive', by: 'autoRedrive' };

export function isClosed({ state }: Pick<Letter, 'state'>): boolean {
  return state === 'resolved' || state === 'discarded';
}

export function refusalInState(id: string, state: Letter['state'], redrivenBy = 'someone else'): Refusal | undefined {
  if (state === 'parked') return undefined;
  if (state === 'redriving') return { code: 'busy', message: `${id} is being redriven by ${redrivenBy}` };
  return { code: 'closed', message: `${id} is already ${state}` };
}

/** An operator gets what they saw. */
export function refusalIfStale(
  id: string,
  letter: Letter,
  { seenRedrives = letter.redrives, version }: Pick<ActionRequest, 'seenRedrives' | 'version'>,
): Refusal | undefined {
  if (seenRedrives === letter.redrives && (version === undefined || version === versionOf(letter))) return undefined;
  return { code: 'stale', message: `${id} has been redriven since you looked, and failed again; look at it anew` };
}

/** When the next automatic redrive is due, if one is. */
export function autoRedriveAtMs({
  autoRedrive,
  autoRedrives = 0,
  autoRedrivenAtMs = 0,
  lastFailedAt,
}: Pick<Letter, 'autoRedrive' | 'lastFailedAt'> & AutoRedriveCount): number | undefined {
  if (!autoRedrive || autoRedrives >= autoRedrive.times) return undefined;
  return Math.max(Date.parse(lastFailedAt), autoRedrivenAtMs) + autoRedrive.everyMs;
}

export type AutoRedriveCount = Partial<Pick<Letter, 'autoRedrives' | 'autoRedrivenAtMs'>>;

/** One that is refused counts too, or it would be tried for ever. */
export function countAutoRedrive(count: AutoRedriveCount): void {
  count.autoRedrives = (count.autoRedrives ?? 0) + 1;
  count.autoRedrivenAtMs = Date.now();
}

export function discard(letter: Letter, request: ActionRequest): void {
  addAudit(letter, auditEntry(request));
  letter.state = 'discarded';
}

/** The provider says that the latest call failed, so the dead letter is no longer in doubt about it. */
export function settleAsFailed(letter: Letter, { record, atMs }: AnsweredError): void {
  const isAboutAnEarlierCall = atMs < Date.parse(letter.attempts.at(-1)?.startedAt ?? letter.parkedAt);
  const others = letter.doubts.filter((doubt) => !isAboutLatest(letter, doubt));
  if (isAboutAnEarlierCall || others.length === letter.doubts.length) return;
  letter.doubts = others;
  noteSettle(letter, `${record.type}: ${record.message}`);
}

export function noteSettle(letter: Letter, note: string): void {
  addAudit(letter, { at: new Date().toISOString(), action: 'settle', note: clip(note, 400) });
}

/** From here on the dead letter is about this run's input and key. */
export function beginRedrive(
  letter: Letter,
  run: Pick<Letter, 'key' | 'variant' | 'patch' | 'pinned' | 'workflowId'>,
  entry: AuditEntry,
): void {
  const { key, variant, workflowId } = run;
  Object.assign(letter, { key, variant, workflowId }, inputFields(letter, run));
  if (entry.action === 'redrive') letter.redrives++;
  letter.state = 'redriving';
  letter.leftIn = undefined;
  addAudit(letter, entry);
}

export type RedriveEnd =
  | { how: 'succeeded' | 'reconciled'; attempts: Attempt[] }
  /** Its report has been added. */
  | { how: 'failed' }
  /** It was ended from outside and sent no report, so nobody knows how far it got. */
  | { how: 'cut-off'; reason: FailureReason; error: ErrorRecord };

/** `entry` is the one that it began with. */
export function endRedrive(letter: Letter, entry: AuditEntry, end: RedriveEnd): void {
  entry.outcome = end.how === 'cut-off' ? 'failed' : end.how;
  letter.state = entry.outcome === 'failed' ? 'parked' : 'resolved';
  if ('attempts' in end) addAttempts(letter, end.attempts);
  if (end.how !== 'cut-off') return;
  const { reason, error } = end;
  Object.assign(letter, { reason, error, lastFailedAt: new Date().toISOString(), autoRedrive: undefined });
  addDoubt(letter, letter, Date.parse(entry.at));
}

/** Its workflow was terminated. A redrive may have gone on without it, and the checks before the next one look at that. */
export function reopen(letter: Letter, by?: string): void {
  const note = 'collected, after its workflow had been terminated';
  addDoubt(letter, letter, Date.parse(letter.parkedAt));
  addAudit(letter, { at: new Date().toISOString(), action: 'parked', by, note });
  letter.state = 'parked';
  letter.autoRedrive = undefined;
}
