// A subject is found by its search attribute. A tenant is found by the memos, so that it needs no step on the namespace.
import type { Labels } from '../../core/format/stored/labels';
import { subjectMarkOf } from '../../core/operation/input/labels';
import { refuse } from '../../core/policy/check-settings';
import { fieldOf } from '../../core/policy/error-classes';
import { checkKey } from '../../core/runtime/ids';
import { aboutSubject } from './visibility';

/**
 * The part that every filter has.
 *
 * @example
 * await client.cancelAll({ subject: 'customer-7' }, { note: 'the subscription has ended' });
 */
export interface LabelFilter {
  /**
   * As the operation's `subject` gives it.
   *
   * @default any
   */
  subject?: string | number | bigint;
  /**
   * As the operation's `tenant` gives it.
   *
   * @default any
   */
  tenant?: string;
}

export const LABEL_FIELDS = ['subject', 'tenant'] as const;

export interface LabelMatcher {
  /** For a visibility query. */
  clauses: string[];
  hasLabels(labels?: Labels): boolean;
}

export function labelMatcherOf(filter: LabelFilter): LabelMatcher {
  const subjectMark = filter.subject === undefined ? undefined : subjectMarkOf(filter.subject);
  const tenant = filter.tenant === undefined ? undefined : checkKey(filter.tenant, 'tenant');
  return {
    clauses: subjectMark === undefined ? [] : [aboutSubject(subjectMark)],
    hasLabels: (labels) =>
      (subjectMark === undefined || subjectMark === labels?.subjectMark) &&
      (tenant === undefined || tenant === labels?.tenant),
  };
}

/** A customer's id that turns out to be `undefined` must not widen a change to every customer. */
export function refuseUndefinedLabel(selection: unknown): void {
  const field = LABEL_FIELDS.find((each) => each in Object(selection) && fieldOf(selection, each) === undefined);
  if (field) refuse(`the filter's ${field}`, undefined, 'text, or left out of the filter');
}
