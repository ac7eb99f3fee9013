import {
  type ActivityOptions,
  patched,
  proxyActivities,
  proxyLocalActivities,
  workflowInfo,
} from '@temporalio/workflow';
import type { Activities } from '../core/format/stored/activity-contracts';
import { GIVEN_TWO_VALUES, LARGEST_PAYLOAD_BYTES } from '../core/format/stored/held';
import { jsonBytes } from '../core/format/values/limits';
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

type Activity = (...args: unknown[]) => Promise<unknown>;

function holdingLargeArguments(activity: Activity): Activity {
  return (...args) => {
    if (jsonBytes(args) <= LARGEST_PAYLOAD_BYTES || !patched('hold-large-arguments')) return activity(...args);
    return local['dogged.hold'](args).then((heldArgument) => activity({ heldArgument }));
  };
}

/** For steps that any worker may take, or that call users' code, which sets its own time limit. */
export function remote(options: ActivityOptions = {}): Activities {
  const activities = proxyActivities<Activities>({
    startToCloseTimeout: '60 days',
    heartbeatTimeout: workerFacts().heartbeatTimeoutMs,
    retry: { initialInterval: '200ms', maximumInterval: '5s' },
    // Eager dispatch would hand it straight back to this worker, which may be the one that cannot do it.
    allowEagerDispatch: false,
    ...options,
  });
  return new Proxy(activities, {
    get(_activities, name: keyof Activities): Activity {
      const activity = activities[name] as Activity;
      return GIVEN_TWO_VALUES.some((each) => each === name) ? holdingLargeArguments(activity) : activity;
    },
  });
}

/** Well inside Temporal's limits, and short enough to replay quickly. */
export function historyIsLong(events = 500): boolean {
  const { historyLength, historySize, continueAsNewSuggested } = workflowInfo();
  return historyLength > events || historySize > 8_000_000 || continueAsNewSuggested;
}
