// A run's first step: a worker that knows the operation checks the input, finds the key and gives the policy.
import { workflowInfo } from '@temporalio/workflow';
import { rejection, unknownOperation } from '../../core/format/progress';
import type { Prepared, PrepareRequest, Target } from '../../core/format/stored/activity-contracts';
import type { RunResult, Plan } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { historyIsLong, local, remote, slowLocal } from '../activity-proxies';
import { noteArrival, renew, type RunState } from './run-state';

type Ready = { plan: Plan } | { ending: RunResult } | { target: Target };

/** The start, and the first workflow task's two events. */
const UNTOUCHED_HISTORY = 3;

/** Temporal does not record a local activity's argument, so it may differ in a replay. */
function fastRequestOf({ fast, source }: Start): PrepareRequest['fast'] {
  if (!fast) return undefined;
  const { historyLength, runId, firstExecutionRunId, startTime, unsafe } = workflowInfo();
  const asked = { startedAtMs: startTime.getTime(), source };
  if (runId !== firstExecutionRunId) return { ...asked, task: 'reset' };
  if (unsafe.isReplaying) return { ...asked, task: 'again' };
  return { ...asked, task: historyLength === UNTOUCHED_HISTORY ? 'first' : 'later' };
}

async function askAWorker(run: RunState): Promise<Exclude<Prepared, { graceMs: number }>> {
  const { operation, input, start, foreign, unfit, control } = run;
  const { key, keyGiven, pinned, progress } = start;
  const { workflowId, taskQueue } = workflowInfo();
  const settled = start.redriveOf !== undefined;
  const request: PrepareRequest = {
    operation,
    input,
    key,
    keyGiven,
    pinned,
    progress,
    workflowId,
    foreign,
    unfit,
    settled,
  };
  const here = await (start.fast ? slowLocal : local)['dogged.prepare']({ ...request, fast: fastRequestOf(start) });
  Object.assign(start, { fast: undefined }, here.fast);
  noteArrival(here.fast?.ending?.progress ?? here.fast?.progress);
  request.progress = start.progress;
  run.identity = { labels: start.labels, ...here.identity, variant: start.variant };
  if (!('graceMs' in here)) return here;
  const anyWorker = remote({ scheduleToCloseTimeout: here.graceMs });
  const elsewhere = await control.waitingFor(`a worker that knows ${operation}`, () =>
    anyWorker['dogged.prepare'](request).catch(() => here),
  );
  if (!('graceMs' in elsewhere)) return elsewhere;
  return { identity: here.identity, ending: unknownOperation(operation, taskQueue, here.graceMs, start.progress) };
}

/** Sets the run's identity, and resolves to what it is to do. */
export async function prepare(run: RunState): Promise<Ready> {
  const { start, control } = run;
  if (start.key !== undefined && start.ending) return { ending: start.ending };
  if (start.key !== undefined && start.plan) return { plan: start.plan };
  for (;;) {
    const prepared = await askAWorker(run);
    // A result in a stored history may lack the pinned values.
    run.identity = { pinned: start.pinned, labels: start.labels, ...prepared.identity, variant: start.variant };
    if ('plan' in prepared && prepared.fast?.ending) {
      start.plan = prepared.plan;
      run.isEndedByFastStart = true;
      run.control.show({ Policy: prepared.plan.words });
      return { ending: prepared.fast.ending };
    }
    if (!('retryInMs' in prepared)) return prepared;
    start.progress = prepared.progress;
    control.show({}, prepared.progress.attempts);
    await control.wait('its next attempt', prepared.retryInMs);
    if (control.cancelled) return { ending: cancelledEarly(run) };
    if (historyIsLong()) await renew(run, { after: undefined });
  }
}

export function cancelledEarly({ start }: RunState): RunResult {
  return rejection('cancelled', { type: 'AbortError', message: 'the run was cancelled' }, start.progress);
}
