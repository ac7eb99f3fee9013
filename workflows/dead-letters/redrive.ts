// One redrive of a dead letter: cleared by a worker, then run as a child under the run's own id.
import { patched, sleep, upsertMemo, workflowInfo } from '@temporalio/workflow';
import type { Activities, RedriveCheckRequest } from '../../core/format/activity-contracts';
import { noProgress } from '../../core/format/progress';
import { addAttempts, addDoubt, beginRedrive, memoOf, redriveEntry } from '../../core/format/dead-letter-state';
import type { ActionRequest, ActionResult, RedriveCheck, Letter, Refusal } from '../../core/format/stored-dead-letter';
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

/** Asks this worker, and any other if that one cannot tell. Gives a refusal if none can. */
export async function hereOrElsewhere<Result>(
  ask: (activities: Activities) => Promise<Result | 'elsewhere'>,
  argumentBytes = (): number => 0,
): Promise<Result | Refusal> {
  const here = await ask(local);
  if (here !== 'elsewhere') return here;
  if (argumentBytes() > LARGEST_ARGUMENT_BYTES) {
    return {
      code: 'bad-patch',
      message: `the dead letter and this change together pass the limit of ${LARGEST_ARGUMENT_BYTES} bytes`,
    };
  }
  try {
    return (await ask(remote({ retry: { initialInterval: '200ms', maximumAttempts: 5 } }))) as Result;
  } catch (error) {
    return {
      code: 'unknown-operation',
      message: `no worker could check this redrive: ${(error as { cause?: Error }).cause?.message ?? String(error)}`,
    };
  }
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
  const checked = await hereOrElsewhere(
    (activities) => activities['dogged.clear'](asked),
    () => jsonBytes(asked),
  );
  return 'code' in checked ? { difference: [], refusal: checked } : checked;
}

export async function redrive(letter: Letter, request: ActionRequest): Promise<ActionResult> {
  const { refusal, run, ...preview } = await checkRedrive(letter, request, false);
  if (!run) return { refusal: refusal ?? { code: 'busy', message: 'the redrive was not cleared' } };
  if (jsonBytes(run) > LARGE_RUN_BYTES && patched('large-redrive-in-two-tasks')) await sleep(1);
  const { workflowId, memo, input, patch: _patch, checkpoint, cursors, ending, plan, ...identity } = run;
  const { source } = letter.original;
  const start: Start = {
    dogged: FORMAT,
    ...identity,
    redriveOf: workflowInfo().workflowId,
    source:
      source && jsonBytes([input, source, ending, identity]) > LIMITS.contentBytes
        ? { ...source, value: undefined }
        : source,
    progress: { ...noProgress(), checkpoint, cursors },
    ending,
    plan,
    priority: request.priority,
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
  const entry = redriveEntry(request, preview);
  beginRedrive(letter, run, entry);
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
