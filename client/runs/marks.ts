// What a workflow says of its subject: its labels, or that it is only the mark of an erased key.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import { type Labels, LABELS_MEMO, SUBJECT_ATTRIBUTE } from '../../core/format/stored/labels';
import { ERASED_WORKFLOW } from '../../core/format/stored/run';

export function labelsOfRun(run: WorkflowExecutionDescription): Labels | undefined {
  return run.memo?.[LABELS_MEMO] as Labels | undefined;
}

/** Of any workflow that holds a subject's data. */
export function subjectMarkIn(run?: WorkflowExecutionDescription): string | undefined {
  return run?.typedSearchAttributes.get(SUBJECT_ATTRIBUTE);
}

/** It is the mark that keeps an erased key taken. */
export function isErased(run?: { type: string }): boolean {
  return run?.type === ERASED_WORKFLOW;
}

export function erasedConflict(id: string): KeyConflictError {
  return new KeyConflictError(id, undefined, `${id} has been erased, and its key stays taken; use another key`);
}
