// What an operator asks for, as the request that a recovery workflow takes.
import { currentInputOf, isAlreadyApplied } from '../../core/dead-letter/already-applied';
import { applyChange, shownDifference, stepsBetween } from '../../core/dead-letter/patch';
import { messageOf } from '../../core/format/errors/error-record';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import { COUNTED_AS } from '../../core/format/stored/bulk';
import type {
  ActionRequest,
  Change,
  LeftAlone,
  Letter,
  PatchStep,
  Preview,
} from '../../core/format/stored/dead-letter';
import type { StoredValue } from '../../core/format/stored/run';
import { encode } from '../../core/format/values/stored-value';
import { refuse } from '../../core/policy/check-settings';
import type { TemporalConnection } from '../connection/connection';
import { type DeadLetter, deadLetterOf, shown } from './read';

/**
 * Returns the new input. For an unreadable record `input` is undefined, and the bytes are in `deadLetter.raw`.
 *
 * @example
 * const inCents: Transform = (order) => ({ ...order, cents: Math.round(order.cents * 100) });
 */
// eslint-disable-next-line @typescript-eslint/no-explicit-any -- a parked input need not fit any schema
export type Transform = (input: any, deadLetter: DeadLetter) => unknown;

/**
 * For the audit.
 *
 * @example
 * await client.deadLetters.discard('dlq/charge/42', { by: 'support', note: 'a test order' });
 */
export interface AuditOptions {
  /**
   * Who. Up to 200 characters.
   *
   * @default nobody is named
   */
  by?: string;
  /**
   * Why. Up to 2,000 characters.
   *
   * @default none
   */
  note?: string;
}

/**
 * How to redrive.
 *
 * @example
 * await client.deadLetters.redrive('dlq/charge/42', { patch: { cents: 1799 }, note: 'the price was wrong' });
 */
export interface RedriveOptions extends AuditOptions {
  /**
   * A JSON Merge Patch (an object), a JSON Patch (a list) or a function.
   *
   * @default none
   */
  patch?: Record<string, unknown> | readonly PatchStep[] | Transform;
  /**
   * A whole new input.
   *
   * @default the input as it stands
   */
  input?: unknown;
  /**
   * Redrive even though the operation might happen twice, and apply a patch that is already applied.
   *
   * @default false
   */
  force?: boolean;
}

/**
 * For a change to one dead letter.
 *
 * @example
 * const { version } = await client.deadLetters.get(id);
 * await client.deadLetters.redrive(id, { version });
 */
export interface VersionOption {
  /** The `version` of the entry as it was seen. If it has another by now, the change is refused as `stale`. */
  version?: string;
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

export function checkAudit({ by, note }: AuditOptions): AuditOptions {
  for (const [field, text, most] of [
    ['by', by, 200],
    ['note', note, 2000],
  ] as const) {
    if (text !== undefined && (typeof text !== 'string' || text.length > most))
      refuse(field, text, `text of up to ${most} characters`);
  }
  if (by !== undefined && !/[^\s\p{Cf}]/u.test(by)) refuse('by', by, 'a name, and not blank');
  return { by: by?.trim(), note };
}

export function requestOf(action: ActionRequest['action'], options: RedriveOptions): ActionRequest {
  return { action, ...checkAudit(options), force: options.force === true || undefined, change: fixedChange(options) };
}

async function transformed(deadLetter: DeadLetter, input: unknown, transform: Transform): Promise<StoredValue> {
  const after = encode(await transform(input, { ...deadLetter, input }), 'its result');
  if (after === undefined) throw new Error('the function returned nothing; it must return the new input');
  return after;
}

export function differenceBy(letter: Letter, change?: Change): Pick<Preview, 'difference' | 'differenceCut'> {
  try {
    const before = currentInputOf(letter);
    return shownDifference(before, applyChange(before, change));
  } catch (error) {
    throw badPatch(error);
  }
}

/** Whether the result of a change depends on the input that it meets. A merge patch or a whole input gives the same twice. */
export function dependsOnInput({ patch }: RedriveOptions): boolean {
  return typeof patch === 'function' || Array.isArray(patch);
}

/**
 * The change to send for this dead letter. A function cannot cross Temporal, so it runs here and what it changed is
 * sent. A patch that is already applied is left out, unless it is forced.
 */
export async function changeFor(
  connection: TemporalConnection,
  id: string,
  letter: Letter,
  options: RedriveOptions,
): Promise<{ change?: Change; alreadyApplied?: true }> {
  const { patch, force } = options;
  const fixed = fixedChange(options);
  const apply = (input: StoredValue): StoredValue | Promise<StoredValue> =>
    typeof patch === 'function'
      ? transformed(deadLetterOf(connection, id, letter), shown(input), patch)
      : applyChange(input, fixed);
  if (dependsOnInput(options) && !force && (await isAlreadyApplied(letter, apply))) return { alreadyApplied: true };
  if (typeof patch !== 'function' && !(fixed && 'input' in fixed)) return { change: fixed };
  try {
    const before = currentInputOf(letter);
    const after = await apply(before);
    return { change: before === undefined ? { input: after } : { patch: stepsBetween(before, after) } };
  } catch (error) {
    throw badPatch(error);
  }
}

export function includedBy({
  include = [],
  cancelled,
}: {
  include?: readonly LeftAlone[];
  cancelled?: boolean;
}): LeftAlone[] {
  const causes = Object.keys(COUNTED_AS);
  if (!Array.isArray(include) || include.some((cause) => !causes.includes(cause)))
    refuse('include', include, `a list of any of ${causes.join(', ')}`);
  return cancelled ? [...include, 'cancelled'] : [...include];
}
