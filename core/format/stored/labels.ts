// Whom a run is about, and whose work it is. Stored by Temporal, under the same rule as run.ts.

export interface Labels {
  subject?: string;
  /** The subject's digest. No codec encodes a search attribute, and workflow code cannot make a digest. */
  subjectMark?: string;
  tenant?: string;
}

export const SUBJECT_ATTRIBUTE = { name: 'DoggedSubject', type: 'KEYWORD' } as const;

/** The field of a run's memo that has its labels. A run from another SDK is known by having no field `dogged`. */
export const LABELS_MEMO = 'doggedLabels';

export type SubjectAttributes = { key: typeof SUBJECT_ATTRIBUTE; value: string }[];

/** For the start of any workflow that holds a subject's data, so that `find` and `erase` reach that workflow. */
export function attributesOf({ subjectMark }: Labels = {}): SubjectAttributes | undefined {
  return subjectMark === undefined ? undefined : [{ key: SUBJECT_ATTRIBUTE, value: subjectMark }];
}

/** What visibility is to have of a run, as options of its start. */
export function listingOf(
  memo: object,
  labels?: Labels,
): { memo: Record<string, object>; typedSearchAttributes?: SubjectAttributes } {
  return {
    memo: labels ? { dogged: memo, [LABELS_MEMO]: labels } : { dogged: memo },
    typedSearchAttributes: attributesOf(labels),
  };
}

/** As users are shown them. */
export function shownLabels({ subject, tenant }: Labels = {}): Pick<Labels, 'subject' | 'tenant'> {
  return { ...(subject !== undefined && { subject }), ...(tenant !== undefined && { tenant }) };
}
