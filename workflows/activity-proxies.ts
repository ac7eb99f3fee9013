import { type ActivityOptions, proxyActivities, proxyLocalActivities, workflowInfo } from '@temporalio/workflow';
import type { Activities } from '../core/format/stored/activity-contracts';
import { workerFacts } from '../core/format/worker-facts';

/** Dogged's own short steps. They are retried for ever, since giving up on one would lose the run. */
export const local = localFor('1 minute');

/** For a step that holds an attempt of up to a minute, with reconcile, recover and the listeners. */
export const slowLocal = localFor('6 minutes');

function localFor(startToCloseTimeout: '1 minute' | '6 minutes'): Activities {
  return proxyLocalActivities<Activities>({
    startToCloseTimeout,
    retry: { initialInterval: '200ms', maximumInterval: '30s' },
  });
}

/** For steps that any worker may take, or that call users' code, which sets its own time limit. */
export function remote(options: ActivityOptions = {}): Activities {
  return proxyActivities<Activities>({
    startToCloseTimeout: '60 days',
    heartbeatTimeout: workerFacts().heartbeatTimeoutMs,
    retry: { initialInterval: '200ms', maximumInterval: '5s' },
    // Eager dispatch would hand it straight back to this worker, which may be the one that cannot do it.
    allowEagerDispatch: false,
    ...options,
  });
}

/** Well inside Temporal's limits, and short enough to replay quickly. */
export function historyIsLong(events = 500): boolean {
  const { historyLength, historySize, continueAsNewSuggested } = workflowInfo();
  return historyLength > events || historySize > 8_000_000 || continueAsNewSuggested;
}
