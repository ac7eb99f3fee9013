// Anyone can send a workflow a signal or an update. One that its handler could not read would fail every later task.
import type { SharedRequest } from '../../core/format/stored-batch';
import type { ActionRequest, BulkReply, Report } from '../../core/format/stored-dead-letter';
import { isPlainObject } from '../../core/format/stored-value';

const LONGEST_TEXT = 2000;

function isShortText(value: unknown): boolean {
  return value === undefined || (typeof value === 'string' && value.length <= LONGEST_TEXT);
}

export function isRequest(value: unknown): value is ActionRequest {
  if (!isPlainObject(value)) return false;
  const { action, change, by, note, bulkId } = value;
  const hasChange = change === undefined || isPlainObject(change);
  return (action === 'redrive' || action === 'discard') && hasChange && [by, note, bulkId].every(isShortText);
}

/** A validator, so that the sender is told and history keeps nothing of it. */
export function checkRequest(request: ActionRequest): void {
  if (!isRequest(request)) throw new TypeError('this is not a request of Dogged\'s; use "dogged dlq" or its client');
}

export function isSharedRequest(value: unknown): value is SharedRequest {
  const events = isRequest(value) && 'events' in value ? value.events : undefined;
  return Array.isArray(events) && events.every((event) => isPlainObject(event) && Number.isInteger(event.index));
}

export function checkSharedRequest(request: SharedRequest): void {
  checkRequest(isSharedRequest(request) ? request : (undefined as never));
}

export function isReport(value: unknown): value is Report {
  if (!isPlainObject(value)) return false;
  const { error, original, attempts, at } = value;
  const hasError = isPlainObject(error) && typeof error.message === 'string';
  return hasError && isPlainObject(original) && Array.isArray(attempts) && typeof at === 'string';
}

export function isReply(value: unknown): value is BulkReply {
  return isPlainObject(value) && ['succeeded', 'failed', 'skipped'].includes(String(value.result));
}
