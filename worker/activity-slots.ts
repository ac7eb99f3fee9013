// A worker's activity slots are Dogged's to count, so that a call can keep one past its activity, or lend its own.
import type { WorkerOptions, WorkerTuner } from '@temporalio/worker';
import { Slots } from '../core/operation/flow/slots';
import { endsBefore } from '../core/runtime/timers';

/** Temporal's own defaults, which it does not apply beside a tuner. */
const DEFAULT_SLOTS = { workflow: 40, other: 100, pollers: 10 };

/** The same options, with their limits as a tuner whose activity slots are `slots`. A tuner of the user's own stays. */
export function withActivitySlots(options: WorkerOptions, slots: Slots): WorkerOptions {
  const {
    maxConcurrentActivityTaskExecutions: activities = DEFAULT_SLOTS.other,
    maxConcurrentWorkflowTaskExecutions: workflows = DEFAULT_SLOTS.workflow,
    maxConcurrentLocalActivityExecutions: localActivities = DEFAULT_SLOTS.other,
    maxConcurrentNexusTaskExecutions: nexusTasks = DEFAULT_SLOTS.other,
    ...rest
  } = options;
  if (options.tuner) return rest;
  const tuner: WorkerTuner = {
    workflowTaskSlotSupplier: { type: 'fixed-size', numSlots: workflows },
    localActivityTaskSlotSupplier: { type: 'fixed-size', numSlots: localActivities },
    nexusTaskSlotSupplier: { type: 'fixed-size', numSlots: nexusTasks },
    activityTaskSlotSupplier: {
      type: 'custom',
      async reserveSlot(_context, abortSignal) {
        const taking = slots.takeInTurn(false);
        if (await endsBefore(taking, abortSignal)) return {};
        void taking.then(() => slots.giveBack());
        throw new DOMException('the slot is no longer wanted', 'AbortError');
      },
      tryReserveSlot() {
        if (slots.isFull) return null;
        slots.take();
        return {};
      },
      markSlotUsed: () => undefined,
      releaseSlot: () => slots.giveBack(),
    },
  };
  return {
    maxConcurrentActivityTaskPolls: Math.min(DEFAULT_SLOTS.pollers, activities),
    maxConcurrentWorkflowTaskPolls: Math.min(DEFAULT_SLOTS.pollers, workflows),
    ...rest,
    tuner,
  };
}
