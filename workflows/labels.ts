// Keeps a workflow where the filters, `find` and `erase` look for it. No earlier release's history has labels, so none of
// these commands comes up in its replay.
import { upsertMemo, upsertSearchAttributes, workflowInfo } from '@temporalio/workflow';
import {
  attributesOf,
  type Labels,
  LABELS_MEMO,
  SUBJECT_ATTRIBUTE,
  type SubjectAttributes,
} from '../core/format/stored/labels';

function ownSubjectMark(): string | undefined {
  return workflowInfo().typedSearchAttributes.get(SUBJECT_ATTRIBUTE);
}

/** For a child that is handed some of this workflow's data. */
export function ownAttributes(): SubjectAttributes | undefined {
  return attributesOf({ subjectMark: ownSubjectMark() });
}

export function indexBySubject({ subjectMark }: Labels = {}): void {
  if (subjectMark !== undefined && subjectMark !== ownSubjectMark())
    upsertSearchAttributes([{ key: SUBJECT_ATTRIBUTE, value: subjectMark }]);
}

/** Whoever has started the run may not have known its labels, and a continue-as-new goes back to the first memo. */
export function labelRun(labels?: Labels): void {
  if (!labels) return;
  indexBySubject(labels);
  const listed = workflowInfo().memo?.[LABELS_MEMO] as Labels | undefined;
  if (listed?.subjectMark !== labels.subjectMark || listed?.tenant !== labels.tenant)
    upsertMemo({ [LABELS_MEMO]: labels });
}
