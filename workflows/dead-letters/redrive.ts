// One redrive of a dead letter: cleared by a worker, then run as a child under the run's own id.
import { patched, sleep, upsertMemo, workflowInfo } from '@temporalio/workflow';
import { memoOf, notePending, redriveEntry } from '../../core/dead-letter/state/letter';
import { beginRedrive, endRedrive, type RedriveEnd } from '../../core/dead-letter/state/transitions';
import { noProgress } from '../../core/format/progress';
import type { Activities, RedriveCheckRequest, WorkflowResult } from '../../core/format/stored/activity-contracts';
import type { ActionRequest, ActionResult, Letter, RedriveCheck, Refusal } from '../../core/format/stored/dead-letter';
import { FORMAT, type Start } from '../../core/format/stored/run';
import { jsonBytes, LIMITS } from '../../core/format/values/limits';
import { local, remote } from '../activity-proxies';
import { startRun } from '../run/child-run';

/** With its envelope, this is about the most that Temporal takes as one argument. */
const LARGEST_ARGUMENT_BYTES = 2000 * 1024;
/** Past this, the checks' result and the child's start might not fit the 4 MB of one workflow task together. */
const LARGE_RUN_BYTES = 256 * 1024;

/** Lists read only the memo. */
export function publishState(letter: Letter): void {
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
  const { workflowId, memo, input, patch: _patch, checkpoint, cursors, inherited, ending, plan, ...identity } = run;
  const { source } = letter.original;
  const start: Start = {
    dogged: FORMAT,
    ...identity,
    redriveOf: workflowInfo().workflowId,
    source:
      source && jsonBytes([input, source, ending, identity]) > LIMITS.contentBytes
        ? { ...source, value: undefined }
        : source,
    progress: { ...noProgress(), checkpoint, cursors, ...inherited },
    ending,
    plan,
    priority: request.priority,
  };

  // The child's report may come in the same task as the news that it started, so the dead letter changes first.
  const { key, variant, patch, pinned, priorPatch, doubts, redrives, leftIn, state, workflowId: lastId } = letter;
  const before = { key, variant, patch, pinned, priorPatch, doubts, redrives, leftIn, state, workflowId: lastId };
  const entry = redriveEntry(request, preview);
  beginRedrive(letter, run, entry);
  publishState(letter);
  const isOwnId = workflowId === before.workflowId || workflowId === letter.first.workflowId;
  const workflowIdReusePolicy = isOwnId || ending ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE';
  const child = await startRun(letter.operation, [input, start], { workflowId, memo }, { workflowIdReusePolicy });
  if (!child) {
    Object.assign(letter, before, { audit: letter.audit.filter((other) => other !== entry) });
    publishState(letter);
    return { refusal: { code: 'busy', message: `another run has just taken the id ${workflowId}; try again` } };
  }

  const result = await child.result;
  const end = endOf(result, ending !== undefined && request.action === 'redrive');
  const wasPending =
    end.how === 'cut-off' &&
    patched('cut-off-while-pending') &&
    (await local['dogged.wasPending'](workflowId, child.runId));
  if (end.how !== 'failed') letter.runId = child.runId;
  if ('failure' in result) result.failure.deadLetterId ??= workflowInfo().workflowId;
  endRedrive(letter, entry, end);
  if (wasPending) notePending(letter);
  publishState(letter);
  return result;
}

function endOf(result: WorkflowResult, wasReconciled: boolean): RedriveEnd {
  if ('failure' in result) {
    const { reason, error, deadLetterId } = result.failure;
    return deadLetterId ? { how: 'failed' } : { how: 'cut-off', reason, error };
  }
  const { status, attempts } = result.outcome;
  return status === 'succeeded' ? { how: wasReconciled ? 'reconciled' : 'succeeded', attempts } : { how: 'failed' };
}
