// A run's first step: a worker that knows the operation checks the input, finds the key and gives the policy.
import { workflowInfo } from '@temporalio/workflow';
import type { Prepared, PrepareRequest, Target } from '../core/format/activity-contracts';
import { rejection, unknownOperation } from '../core/format/progress';
import type { RunResult, Plan } from '../core/format/stored-run';
import { historyIsLong, local, remote } from './activity-proxies';
import { renew, type RunState } from './run-state';

type Ready = { plan: Plan } | { ending: RunResult } | { target: Target };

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
  const here = await local['dogged.prepare'](request);
  run.identity = { ...here.identity, variant: start.variant };
  if (!('graceMs' in here)) return here;
  const anyWorker = remote({ scheduleToCloseTimeout: here.graceMs });
  const elsewhere = await control.waitingFor(`a worker that knows ${operation}`, () =>
    anyWorker['dogged.prepare'](request).catch(() => here),
  );
  if (!('graceMs' in elsewhere)) return elsewhere;
  return { identity: here.identity, ending: unknownOperation(operation, taskQueue, here.graceMs, progress) };
}

/** Sets the run's identity, and resolves to what it is to do. */
export async function prepare(run: RunState): Promise<Ready> {
  const { start, control } = run;
  if (start.key !== undefined && start.ending) return { ending: start.ending };
  if (start.key !== undefined && start.plan) return { plan: start.plan };
  for (;;) {
    const prepared = await askAWorker(run);
    // A worker of an earlier release knows nothing of pinned values.
    run.identity = { pinned: start.pinned, ...prepared.identity, variant: start.variant };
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
