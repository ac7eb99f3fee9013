// What an operator asks for, as the request that a recovery workflow takes.
import { refuse } from '../policy/refusal';
import { messageOf } from '../operation/error-record';
import { DeadLetterError } from '../operation/errors';
import type { ActionRequest, Change, Letter, PatchStep } from '../operation/letter-shapes';
import { stepsBetween } from '../operation/patch';
import { encode } from '../operation/wire';
import { currentInputOf, type DeadLetter, deadLetterOf } from './dead-letter';
import type { Link } from './link';

/** Returns the new input. For an unreadable record `input` is undefined, and the bytes are in `deadLetter.raw`. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a parked input need not fit any schema
export type Transform = (input: any, deadLetter: DeadLetter) => unknown;

/** For the audit. */
export interface AuditOptions {
  /** Who. Up to 200 characters. */
  by?: string;
  /** Why. Up to 2,000 characters. */
  note?: string;
}

/** How to redrive. */
export interface RedriveOptions extends AuditOptions {
  /** A JSON Merge Patch (an object), a JSON Patch (a list) or a function. */
  patch?: Record<string, unknown> | readonly PatchStep[] | Transform;
  /** A whole new input. */
  input?: unknown;
  /** Redrive even though the operation might happen twice. */
  force?: boolean;
}

export const REDRIVE_FIELDS = ['patch', 'input', 'force', 'by', 'note'];

function badPatch(error: unknown): DeadLetterError {
  return new DeadLetterError({ code: 'bad-patch', message: `the patch failed: ${messageOf(error)}` });
}

function fixedChange({ patch, input }: RedriveOptions): Change | undefined {
  if (patch !== undefined && input !== undefined) refuse('input', input, 'left out where patch is given');
  if (patch !== undefined && typeof patch !== 'function' && (typeof patch !== 'object' || patch === null)) {
    refuse('patch', patch, 'a merge patch (an object), a JSON Patch (a list) or a function');
  }
  try {
    if (input !== undefined) return { input: encode(input, 'input') };
    return typeof patch === 'object' ? { patch: encode(patch, 'patch') } : undefined;
  } catch (error) {
    throw badPatch(error);
  }
}

export function requestOf(action: ActionRequest['action'], options: RedriveOptions): ActionRequest {
  const { by, note, force } = options;
  for (const [field, text, most] of [
    ['by', by, 200],
    ['note', note, 2000],
  ] as const) {
    if (text !== undefined && (typeof text !== 'string' || text.length > most))
      refuse(field, text, `text of up to ${most} characters`);
  }
  return { action, by, note, force: force === true || undefined, change: fixedChange(options) };
}

/** A function cannot cross Temporal, so it runs here and what it changed is sent. */
export async function transformed(link: Link, id: string, letter: Letter, transform: Transform): Promise<Change> {
  const before = currentInputOf(letter);
  const deadLetter = deadLetterOf(link, id, letter);
  try {
    const after = encode(await transform(deadLetter.input, deadLetter), 'its result');
    if (after === undefined) throw new Error('the function returned nothing; it must return the new input');
    return before === undefined ? { input: after } : { patch: stepsBetween(before, after) };
  } catch (error) {
    throw badPatch(error);
  }
}
