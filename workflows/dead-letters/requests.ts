// Anyone can send a workflow a signal or an update. One that its handler could not read would fail every later task.
import { CancellationScope } from '@temporalio/workflow';
import type { BulkReply } from '../../core/format/stored/bulk';
import type { ActionRequest, Report } from '../../core/format/stored/dead-letter';
import type { SharedRequest } from '../../core/format/stored/shared';
import { isPlainObject } from '../../core/format/values/stored-value';
import { isReplacement } from '../commands';

const LONGEST_TEXT = 2000;

function isShortText(value: unknown): boolean {
  return value === undefined || (typeof value === 'string' && value.length <= LONGEST_TEXT);
}

export function isRequest(value: unknown): value is ActionRequest {
  if (!isPlainObject(value)) return false;
  const { action, change, by, note, approvedBy, bulkId } = value;
  const hasChange = change === undefined || isPlainObject(change);
  const isKnown =
    action === 'replace'
      ? isReplacement(value.replacement)
      : ['redrive', 'discard', 'resolve'].includes(String(action));
  return isKnown && hasChange && [by, note, approvedBy, bulkId].every(isShortText);
}

/** A validator, so that the sender is told and history keeps nothing of it. */
export function checkRequest(request: unknown): void {
  if (!isRequest(request)) throw new TypeError('this is not a request of Dogged\'s; use "dogged dlq" or its client');
}

export function checkApprover(by: unknown): void {
  if (!by || !isShortText(by)) throw new TypeError('an approval needs a name; use "dogged dlq approve" or its client');
}

export function isSharedRequest(value: unknown): value is SharedRequest {
  const events =
    isRequest(value) && ['redrive', 'discard'].includes(value.action) && 'events' in value ? value.events : undefined;
  return Array.isArray(events) && events.every((event) => isPlainObject(event) && Number.isInteger(event.index));
}

export function checkSharedRequest(request: unknown): void {
  checkRequest(isSharedRequest(request) ? request : undefined);
}

export function isReport(value: unknown): value is Report {
  if (!isPlainObject(value)) return false;
  const { error, original, attempts, at } = value;
  const hasError = isPlainObject(error) && typeof error.message === 'string';
  return hasError && isPlainObject(original) && Array.isArray(attempts) && typeof at === 'string';
}

export function isReply(value: unknown): value is BulkReply {
  return isPlainObject(value) && ['succeeded', 'unpatched', 'failed', 'skipped'].includes(String(value.result));
}

/** Cancelling a dead letter's workflow would drop a payment with no audit, so it is ignored: the way out is `discard`. */
export function shielded<Args extends unknown[], Result>(
  handler: (...args: Args) => Promise<Result>,
): (...args: Args) => Promise<Result> {
  return (...args) => CancellationScope.nonCancellable(() => handler(...args));
}
