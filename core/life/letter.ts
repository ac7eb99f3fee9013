// How a dead letter goes from one state to the next, whether it has a workflow of its own or shares one.
import type { JoinedCalls, AnsweredError, CancelNote } from '../format/stored/answers';
import { NO_CALLS } from '../format/stored/calls';
import type {
  ActionRequest,
  ActionResult,
  AuditEntry,
  ClearedRun,
  Letter,
  Refusal,
} from '../format/stored/dead-letter';
import { recordOf } from '../format/stored/read-calls';
import type { Attempt, ErrorRecord, FailureReason } from '../format/stored/run';
import { clip } from '../format/values/limits';
import { madeBefore, mergedAttempts, weigh, withReport, withValueAbout } from './calls';
import { isSameIdentity } from './clearance';
import type { Command } from './inbox';
import {
  addAttempts,
  addAudit,
  addCalls,
  auditEntry,
  doubtsWith,
  exactVersionOf,
  inputFields,
  markCancelled,
  versionOf,
} from './letter-parts';

export const AUTO_REDRIVE: ActionRequest = { action: 'redrive', by: 'autoRedrive', isAutomatic: true };

export function isClosed({ state }: Pick<Letter, 'state'>): boolean {
  return state === 'resolved' || state === 'discarded';
}

const BEING = { redrive: 'redriven', resolve: 'resolved', discard: 'discarded', replace: 'taken over' };

type Change = Pick<ActionRequest, 'action' | 'by'>;

/** `change` is the one that is under way, or that has closed it, where that is known. */
export function refusalInState(id: string, state: Letter['state'], change?: Change): Refusal | undefined {
  if (state === 'parked') return undefined;
  const { action = 'redrive', by } = change ?? {};
  if (state === 'redriving')
    return { code: 'busy', message: `${id} is being ${BEING[action]} by ${by ?? 'someone else'}` };
  return { code: 'closed', message: `${id} is already ${state}${by ? `, by ${by}` : ''}` };
}

/** A shared dead letter, and a takeover, put a change on record only once it has ended. */
export function refusalIfTaken(id: string, { state, audit }: Letter): Refusal | undefined {
  const last = audit.findLast((entry): entry is AuditEntry & Change => entry.action in BEING);
  const isAnEarlierOne = state === 'redriving' && last?.outcome !== undefined;
  return refusalInState(id, state, isAnEarlierOne ? undefined : last);
}

/** A discard that has come to a run was not carried out: `reconcile` has found that the operation had happened. */
export function refusalIn(id: string, { action }: ActionRequest, result: ActionResult): Refusal | undefined {
  if ('refusal' in result) return result.refusal;
  if (action !== 'discard' || 'discarded' in result) return undefined;
  return {
    code: 'closed',
    message: `${id} was not discarded: reconcile has found that it had happened, which resolves it`,
  };
}

const CHANGED_BY: Partial<Record<AuditEntry['action'], string>> = {
  parked: 'has been parked anew since you looked',
  redrive: 'has been redriven since you looked, and failed again',
  cancel: 'has been cancelled since you looked',
};

/** An operator gets what they saw. */
export function refusalIfStale(
  id: string,
  letter: Letter,
  { seenRedrives = letter.redrives, version }: Pick<ActionRequest, 'seenRedrives' | 'version'>,
): Refusal | undefined {
  const isAsSeen = version === undefined || version === versionOf(letter) || version === exactVersionOf(letter);
  if (seenRedrives === letter.redrives && isAsSeen) return undefined;
  const since = CHANGED_BY[letter.audit.at(-1)?.action ?? 'parked'] ?? 'has changed since you looked';
  return refusalIfTaken(id, letter) ?? { code: 'stale', message: `${id} ${since}; look at it anew` };
}

/** Its run has told the provider that the value is taken, so nothing may close it another way first. */
export function refusalIfAnswered(id: string, letter: Letter, { action, force }: ActionRequest): Refusal | undefined {
  if (!letter.hasValueComing || action !== 'discard' || force) return undefined;
  return { code: 'busy', message: `${id} has been paid, and is about to be resolved` };
}

/** An entry that holds a contradicting answer has no run to redrive, so `force` changes nothing. */
export function refusalIfOnlyAnAnswer(
  id: string,
  { original }: Letter,
  { action }: ActionRequest,
): Refusal | undefined {
  if (!original.answer || action === 'resolve' || action === 'discard') return undefined;
  const message = `${id} is the provider's answer about ${original.conflictsWith}, and cannot be run; resolve or discard it`;
  return { code: 'conflict', message };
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
export function countAutoRedrive(count: AutoRedriveCount, nowMs: number): void {
  count.autoRedrives = (count.autoRedrives ?? 0) + 1;
  count.autoRedrivenAtMs = nowMs;
}

/** With no run: by a discard, a takeover, or the resolve of an entry that is only an answer. */
export function close(letter: Letter, request: ActionRequest, nowMs: number): void {
  addAudit(letter, auditEntry(request, nowMs));
  letter.state = request.action === 'resolve' ? 'resolved' : 'discarded';
}

/** Its key goes on in another run. */
export function isReplaced({ state, audit }: Letter): boolean {
  return state === 'discarded' && audit.at(-1)?.action === 'replace';
}

export function noteSettle(letter: Letter, note: string, nowMs: number): void {
  addAudit(letter, { at: new Date(nowMs).toISOString(), action: 'settle', note: clip(note, 400) });
}

function hearError(letter: Letter, answerId: string, error: AnsweredError, nowMs: number): void {
  const { calls, doubts } = recordOf(letter);
  const weight = weigh(calls, answerId, error, letter.attempts.at(-1));
  const left = doubts.filter(({ keyMark }) => keyMark === undefined || keyMark !== error.about);
  Object.assign(letter, { calls: withReport(calls, answerId, error, weight), doubts: left });
  if (weight !== 'repeat') noteSettle(letter, `${error.record.type}: ${error.record.message}`, nowMs);
}

function hearCancel(letter: Letter, { id, by, note }: CancelNote, nowMs: number): void {
  if (letter.reason === 'cancelled' && letter.cancelId === id) return;
  addAudit(letter, { at: new Date(nowMs).toISOString(), action: 'cancel', by, note });
  markCancelled(letter, id);
}

function hearCalls(letter: Letter, { calls, attempts }: JoinedCalls, nowMs: number): void {
  addCalls(letter, madeBefore(calls, nowMs), letter.first);
  letter.attempts = mergedAttempts(letter.attempts, attempts);
}

/** Whoever cancelled could not know that a call would be left in doubt, so the gate takes this as unseen. */
export function discardFor({ discard: wanted, by, note }: Omit<CancelNote, 'id'>): ActionRequest | undefined {
  return wanted ? { action: 'discard', by, note, isAutomatic: true } : undefined;
}

/** Takes a command, while nothing else is being done to the dead letter. Gives the change that it asks for, if any. */
export function obey(letter: Letter, command: Command, nowMs: number): ActionRequest | undefined {
  switch (command.type) {
    case 'settle': {
      const { answer } = command;
      if ('error' in answer) return void hearError(letter, answer.id, answer.error, nowMs);
      letter.hasValueComing = undefined;
      if (letter.calls) letter.calls = withValueAbout(letter.calls, answer.about);
      return { action: 'resolve', value: answer.value, by: 'settle' };
    }
    case 'cancel': {
      const { note = { id: '' } } = command;
      hearCancel(letter, note, nowMs);
      return discardFor(note);
    }
    case 'calls':
      return void hearCalls(letter, command.joined, nowMs);
  }
}

/** Whether a command that has come while a change was being checked makes those checks void. */
export function overtakes(command: Command, { action }: ActionRequest): boolean {
  if (action === 'resolve') return false;
  if (command.type === 'settle') return !('error' in command.answer);
  return command.type === 'calls' || action !== 'discard';
}

export type RedrivenAs = Pick<
  ClearedRun,
  'key' | 'variant' | 'patch' | 'pinned' | 'labels' | 'workflowId' | 'inherited'
>;

/** From here on the dead letter is about this run's input and key. */
export function beginRedrive(letter: Letter, run: RedrivenAs, entry: AuditEntry): void {
  const { key, variant, workflowId, labels = letter.labels } = run;
  const { calls } = Object.assign(letter, recordOf(letter));
  const lent = run.inherited?.calls;
  // A run that is forced begins with a cleaner record than the truth, so the dead letter keeps its own.
  letter.isRecordLent = (lent !== undefined && !entry.forced) || undefined;
  const leavesItsKey = !isSameIdentity(letter, run) || (lent !== undefined && calls.under !== undefined && !lent.under);
  if (leavesItsKey && !letter.isRecordLent) letter.doubts = doubtsWith(letter, calls, letter);
  if (leavesItsKey || letter.isRecordLent) letter.calls = lent ?? NO_CALLS;
  Object.assign(letter, { key, variant, workflowId, labels }, inputFields(letter, run));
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
  | { how: 'cut-off'; reason: FailureReason; error: ErrorRecord; wasPending?: boolean };

/** `entry` is the one that it began with. */
export function endRedrive(letter: Letter, entry: AuditEntry, end: RedriveEnd, nowMs: number): void {
  entry.outcome = end.how === 'cut-off' ? 'failed' : end.how;
  letter.state = entry.outcome === 'failed' ? 'parked' : 'resolved';
  letter.isRecordLent = undefined;
  if ('attempts' in end) addAttempts(letter, end.attempts);
  if (end.how !== 'cut-off') return;
  const { reason, error, wasPending } = end;
  addCalls(letter, { are: wasPending ? 'pending' : 'in-doubt', sinceMs: Date.parse(entry.at), lastMs: nowMs });
  const lastFailedAt = new Date(nowMs).toISOString();
  Object.assign(letter, { reason, error, lastFailedAt, cancelledFrom: undefined, autoRedrive: undefined });
}

/** Its workflow was terminated. A redrive may have gone on without it, and the checks before the next one look at that. */
export function reopen(letter: Letter, nowMs: number, by?: string): void {
  const note = 'collected, after its workflow had been terminated';
  addCalls(letter, { are: 'in-doubt', sinceMs: Date.parse(letter.parkedAt), lastMs: nowMs });
  addAudit(letter, { at: new Date(nowMs).toISOString(), action: 'parked', by, note });
  Object.assign(letter, { state: 'parked', autoRedrive: undefined, isRecordLent: undefined, goesOnFrom: undefined });
}
