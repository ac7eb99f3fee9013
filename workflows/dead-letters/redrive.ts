// One redrive of a dead letter: cleared by a worker, then run as a child under the run's own id.
import { patched, sleep, upsertMemo, workflowInfo } from '@temporalio/workflow';
import type { RedriveCheckRequest } from '../../core/format/activity-contracts';
import { noProgress } from '../../core/format/progress';
import { addAttempts, addAudit, addDoubt, inputFields, memoOf } from '../../core/format/dead-letter-state';
import type {
  ActionRequest,
  ActionResult,
  AuditEntry,
  RedriveCheck,
  Letter,
  Preview,
} from '../../core/format/stored-dead-letter';
import { jsonBytes, LIMITS } from '../../core/format/limits';
import { FORMAT, type Start } from '../../core/format/stored-run';
import { local, remote } from '../activity-proxies';
import { startRun } from '../child-run';

/** With its envelope, this is about the most that Temporal takes as one argument. */
const LARGEST_ARGUMENT_BYTES = 2000 * 1024;
/** Past this, the checks' result and the child's start might not fit the 4 MB of one workflow task together. */
const LARGE_RUN_BYTES = 256 * 1024;

export function setState(letter: Letter, state: Letter['state']): void {
  letter.state = state;
  upsertMemo({ dogged: memoOf(letter) });
}

export function auditEntry({ action, by, note, force, bulkId }: ActionRequest): AuditEntry {
  return { at: new Date().toISOString(), action, by, note, forced: force || undefined, bulkId };
}

export async function checkRedrive(letter: Letter, request: ActionRequest, dryRun: boolean): Promise<RedriveCheck> {
  // The checks need neither the attempts nor the audit, which would only swell the history.
  const asked: RedriveCheckRequest = {
    letter: { ...letter, attempts: [], audit: [] },
    request,
    nowMs: Date.now(),
    dryRun,
    called: letter.attempts.length > 0,
  };
  const here = await local['dogged.clear'](asked);
  if (here !== 'elsewhere') return here;
  if (jsonBytes(asked) > LARGEST_ARGUMENT_BYTES) {
    const message = `the dead letter and this change together pass the limit of ${LARGEST_ARGUMENT_BYTES} bytes`;
    return { difference: [], refusal: { code: 'bad-patch', message } };
  }
  try {
    return (await remote({ retry: { initialInterval: '200ms', maximumAttempts: 5 } })['dogged.clear'](
      asked,
    )) as RedriveCheck;
  } catch (error) {
    const message = `no worker could check this redrive: ${(error as { cause?: Error }).cause?.message ?? String(error)}`;
    return { difference: [], refusal: { code: 'unknown-operation', message } };
  }
}

function forAudit({ difference, differenceCut }: Preview): Pick<AuditEntry, 'difference' | 'differenceCut'> {
  let room = LIMITS.differenceBytes;
  const kept = difference.filter((place) => (room -= jsonBytes(place)) >= 0);
  return {
    difference: kept.length > 0 ? kept : undefined,
    differenceCut: kept.length < difference.length || differenceCut,
  };
}

export async function redrive(letter: Letter, request: ActionRequest): Promise<ActionResult> {
  const { refusal, run, ...preview } = await checkRedrive(letter, request, false);
  if (!run) return { refusal: refusal ?? { code: 'busy', message: 'the redrive was not cleared' } };
  if (jsonBytes(run) > LARGE_RUN_BYTES && patched('large-redrive-in-two-tasks')) await sleep(1);
  const { workflowId, memo, input, patch, checkpoint, ending, ...identity } = run;
  const { source } = letter.original;
  const start: Start = {
    dogged: FORMAT,
    ...identity,
    redriveOf: workflowInfo().workflowId,
    source:
      source && jsonBytes([input, source, ending, identity]) > LIMITS.contentBytes
        ? { ...source, value: undefined }
        : source,
    progress: { ...noProgress(), checkpoint },
    ending,
  };

  // The child's report may come in the same task as the news that it started, so the dead letter changes first.
  const before = {
    key: letter.key,
    variant: letter.variant,
    patch: letter.patch,
    pinned: letter.pinned,
    priorPatch: letter.priorPatch,
    doubts: letter.doubts,
    workflowId: letter.workflowId,
    redrives: letter.redrives,
  };
  Object.assign(letter, {
    key: identity.key,
    variant: identity.variant,
    ...inputFields(letter, { patch, pinned: identity.pinned }),
    workflowId,
    redrives: letter.redrives + 1,
  });
  const entry: AuditEntry = { ...auditEntry(request), ...forAudit(preview) };
  addAudit(letter, entry);
  setState(letter, 'redriving');
  const isOwnId = workflowId === before.workflowId || workflowId === letter.first.workflowId;
  const workflowIdReusePolicy = isOwnId || ending ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE';
  const child = await startRun(letter.operation, [input, start], { workflowId, memo }, { workflowIdReusePolicy });
  if (!child) {
    Object.assign(letter, before, { audit: letter.audit.filter((other) => other !== entry) });
    setState(letter, 'parked');
    return { refusal: { code: 'busy', message: `another run has just taken the id ${workflowId}; try again` } };
  }

  const result = await child.result;
  if ('outcome' in result && result.outcome.status === 'succeeded') {
    entry.outcome = ending ? 'reconciled' : 'succeeded';
    addAttempts(letter, result.outcome.attempts);
    letter.runId = child.runId;
    setState(letter, 'resolved');
    return result;
  }
  entry.outcome = 'failed';
  if ('failure' in result && !result.failure.deadLetterId) {
    // The run was ended from outside and sent no report, so nobody knows how far it got.
    const { reason, error } = result.failure;
    Object.assign(letter, {
      reason,
      error,
      runId: child.runId,
      lastFailedAt: new Date().toISOString(),
      autoRedrive: undefined,
    });
    addDoubt(letter, identity, Date.parse(entry.at));
    result.failure.deadLetterId = workflowInfo().workflowId;
  }
  setState(letter, 'parked');
  return result;
}
