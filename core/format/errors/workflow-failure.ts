// Workflow code imports this file.
import { ApplicationFailure, CancelledFailure } from '@temporalio/common';
import type { WorkflowResult } from '../stored/activity-contracts';
import { FAILURES, type StoredFailure } from '../stored/run';

/** Reads the cause that a run's workflow failed with, whether Dogged ended it or someone else did. */
export function failedBy(cause: Error | undefined): Extract<WorkflowResult, { failure: unknown }> {
  const stored = cause instanceof ApplicationFailure && cause.type === FAILURES.run ? cause.details?.[0] : undefined;
  if (stored) return { failure: stored as StoredFailure };
  const error = { type: cause?.name ?? 'Error', message: cause?.message ?? 'the workflow ended with no result' };
  return { failure: { reason: cause instanceof CancelledFailure ? 'cancelled' : 'terminated', error, attempts: [] } };
}
