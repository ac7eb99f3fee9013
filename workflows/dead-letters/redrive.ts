// One change to a dead letter that a worker must clear. A redrive then runs as a child, under the run's own id.
import { condition, patched, sleep, upsertMemo, workflowInfo } from '@temporalio/workflow';
import { noProgress } from '../../core/format/progress';
import type { Activities, RedriveCheckRequest, WorkflowResult } from '../../core/format/stored/activity-contracts';
import type {
  ActionRequest,
  ActionResult,
  AuditEntry,
  ClearedRun,
  Letter,
  RedriveCheck,
  Refusal,
} from '../../core/format/stored/dead-letter';
import { authorOf } from '../../core/format/stored/outcomes';
import { recordOf } from '../../core/format/stored/read-calls';
import { FORMAT } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { jsonBytes, LIMITS } from '../../core/format/values/limits';
import { withErrorsOf } from '../../core/life/calls';
import { beginRedrive, endRedrive, type RedriveEnd } from '../../core/life/letter';
import { conflictOfLetter, memoOf, redriveEntry } from '../../core/life/letter-parts';
import { local, remote } from '../activity-proxies';
import { indexBySubject } from '../labels';
import { startRun } from '../run/child-run';

/** In the histories of earlier releases, a check with a larger argument was refused. */
const LARGEST_ARGUMENT_BYTES = 2000 * 1024;
/** Past this, the checks' result and the child's start might not fit the 4 MB of one workflow task together. */
const LARGE_RUN_BYTES = 256 * 1024;

/** Lists read only the memo. */
export function publishState(letter: Letter): void {
  upsertMemo({ dogged: memoOf(letter) });
  indexBySubject(letter.labels);
}

/** Asks this worker, and any other if that one cannot tell. Gives a refusal if none can. */
export async function hereOrElsewhere<Result>(
  ask: (activities: Activities) => Promise<Result | 'elsewhere'>,
  argumentBytes = (): number => 0,
): Promise<Result | Refusal> {
  const here = await ask(local);
  if (here !== 'elsewhere') return here;
  if (argumentBytes() > LARGEST_ARGUMENT_BYTES && !patched('check-of-any-size')) {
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
    letter: { ...letter, ...recordOf(letter), attempts: [], audit: [] },
    request: { ...request, replacement: undefined },
    nowMs: Date.now(),
    dryRun,
  };
  const checked = await hereOrElsewhere(
    (activities) => activities['dogged.clear'](asked),
    () => jsonBytes(asked),
  );
  return 'code' in checked ? { difference: [], refusal: checked } : checked;
}

/** Checks until `reconcile` has had the time that it needs. A command that comes meanwhile may make the checks void. */
export async function clear(letter: Letter, request: ActionRequest, isOvertaken: () => boolean): Promise<RedriveCheck> {
  for (;;) {
    const checked = await checkRedrive(letter, request, false);
    if (checked.waitMs) await condition(isOvertaken, checked.waitMs);
    if (isOvertaken() && !checked.run?.ending && patched('commands-overtake-checks')) {
      const message = `${workflowInfo().workflowId} was settled or cancelled while this was being checked; look at it anew`;
      return { difference: [], refusal: { code: 'stale', message } };
    }
    if (!checked.waitMs) return checked;
  }
}

export function startOf(letter: Letter, run: ClearedRun, request: ActionRequest): Start {
  const { key, keyGiven, variant, pinned, labels, input, checkpoint, cursors, inherited, ending, held, plan } = run;
  const identity = { key, keyGiven, variant, pinned, labels };
  const { source, undoes } = letter.original;
  // A late report of one of the letter's attempts may reach this run, and must not be taken for a chargeback.
  const calls = withErrorsOf(inherited?.calls ?? recordOf(letter).calls, letter.attempts);
  return {
    dogged: FORMAT,
    ...identity,
    redriveOf: workflowInfo().workflowId,
    askedBy: authorOf(request),
    source:
      source && jsonBytes([input, source, ending, identity]) > LIMITS.contentBytes
        ? { ...source, value: undefined }
        : source,
    progress: { ...noProgress(), checkpoint, cursors, ...inherited, ...(inherited?.calls && { calls }) },
    ending: ending?.status === 'succeeded' ? { ...ending, progress: { ...ending.progress, calls } } : ending,
    held,
    undoes,
    plan,
    priority: request.priority,
    conflictsWith: conflictOfLetter({ ...letter, key }),
  };
}

/** Resolves to `undefined` if the run's id is taken. The dead letter must already be `redriving`. */
async function runChild(
  letter: Letter,
  run: ClearedRun,
  { request, entry, isOwnId }: { request: ActionRequest; entry: AuditEntry; isOwnId: boolean },
): Promise<ActionResult | undefined> {
  const { workflowId, memo, input, ending } = run;
  const workflowIdReusePolicy = isOwnId || ending ? 'ALLOW_DUPLICATE' : 'REJECT_DUPLICATE';
  const args: [unknown, Start] = [input, startOf(letter, run, request)];
  const child = await startRun(letter.operation, args, { workflowId, memo }, { workflowIdReusePolicy });
  if (!child) return undefined;
  const result = await child.result;
  const end = endOf(result, ending !== undefined && request.action !== 'resolve');
  if (end.how === 'cut-off' && patched('cut-off-while-pending'))
    end.wasPending = await local['dogged.wasPending'](workflowId, child.runId);
  if (end.how !== 'failed') letter.runId = child.runId;
  if ('failure' in result) result.failure.deadLetterId ??= workflowInfo().workflowId;
  endRedrive(letter, entry, end, Date.now());
  publishState(letter);
  return result;
}

export function idTaken({ workflowId }: Pick<ClearedRun, 'workflowId'>): Refusal {
  return { code: 'busy', message: `another run has just taken the id ${workflowId}; try again` };
}

/** A discard or a takeover comes here if `reconcile` has found its call, and is then on record as a resolve. */
export async function redrive(
  letter: Letter,
  request: ActionRequest,
  run: ClearedRun,
  shown: RedriveCheck,
): Promise<ActionResult> {
  if (jsonBytes(run) > LARGE_RUN_BYTES && patched('large-redrive-in-two-tasks')) await sleep(1);
  const before = { calls: undefined, ...letter, audit: [...letter.audit] };
  const entry = redriveEntry(
    request.action === 'redrive' ? request : { ...request, action: 'resolve' },
    shown,
    Date.now(),
  );
  // The child's report may come in the same task as the news that it started, so the dead letter changes first.
  beginRedrive(letter, run, entry);
  publishState(letter);
  const isOwnId = run.workflowId === before.workflowId || run.workflowId === letter.first.workflowId;
  const result = await runChild(letter, run, { request, entry, isOwnId });
  if (result) return result;
  const { patch, pinned, priorPatch, variant } = before;
  Object.assign(letter, before, { patch, pinned, priorPatch, variant, isRecordLent: undefined });
  publishState(letter);
  return { refusal: idTaken(run) };
}

/** For a redrive that went pending in a batch. `entry` is the one that it began with. */
export async function goOn(letter: Letter, request: ActionRequest, entry: AuditEntry): Promise<ActionResult> {
  const { run, refusal = idTaken(letter) } = await checkRedrive(letter, request, false);
  letter.goesOnFrom = undefined;
  const result = run && (await runChild(letter, run, { request, entry, isOwnId: true }));
  if (result) return result;
  const error = { type: 'DeadLetterError', message: refusal.message };
  endRedrive(letter, entry, { how: 'cut-off', reason: 'pending-timeout', error, wasPending: true }, Date.now());
  publishState(letter);
  return { failure: { reason: 'pending-timeout', error, attempts: [] } };
}

function endOf(result: WorkflowResult, wasReconciled: boolean): RedriveEnd {
  if ('failure' in result) {
    const { reason, error, deadLetterId } = result.failure;
    return deadLetterId ? { how: 'failed' } : { how: 'cut-off', reason, error };
  }
  const { status, attempts } = result.outcome;
  return status === 'succeeded' ? { how: wasReconciled ? 'reconciled' : 'succeeded', attempts } : { how: 'failed' };
}
