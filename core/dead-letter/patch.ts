// Changes to a dead letter's input. They work on the stored JSON, where a Date or bigint is one tagged value.
import { gunzipSync } from 'node:zlib';
import { applyPatch, type Operation as Rfc6902Step } from 'rfc6902';
import { InvalidInputError } from '../format/errors/public-errors';
import type { Change, Difference, Original, PatchStep, Preview } from '../format/stored/dead-letter';
import type { StoredValue } from '../format/stored/run';
import { firstThatFit, jsonBytes, LIMITS } from '../format/values/limits';
import { parseInputJson } from '../format/values/parse-json';
import { readText } from '../format/values/read-text';
import { encode, isPlainObject, own } from '../format/values/stored-value';
import { bytesOf } from '../operation/context';

/** A patch of this size is kept as steps even where the whole input would be smaller. */
const SHORT_PATCH_BYTES = 4096;
const LONGEST_SHOWN_BYTES = 2048;
const UNREACHABLE = /\/(__proto__|constructor|prototype)(\/|$)/;

function isRecord(storedValue: StoredValue): storedValue is Record<string, StoredValue> {
  return isPlainObject(storedValue) && !('$dogged' in storedValue);
}

/** Whatever the order of their fields. */
export function isSameValue(first: StoredValue, second: StoredValue): boolean {
  if (typeof first !== 'object' || typeof second !== 'object' || first === null || second === null)
    return first === second;
  if (Array.isArray(first) !== Array.isArray(second)) return false;
  const fields = new Set([...Object.keys(first), ...Object.keys(second)]);
  return [...fields].every((field) => isSameValue(own(first, field), own(second, field)));
}

/** RFC 7396. */
function merge(target: StoredValue, patch: StoredValue): StoredValue {
  if (!isRecord(patch)) return patch;
  const fields = new Map(Object.entries(isRecord(target) ? target : {}));
  for (const [field, value] of Object.entries(patch)) {
    if (value === null) fields.delete(field);
    else fields.set(field, merge(fields.get(field), value));
  }
  return Object.fromEntries(fields);
}

/** RFC 6902, all or nothing. */
export function applySteps(input: StoredValue, steps: readonly PatchStep[] = []): StoredValue {
  if (steps.length === 0) return input;
  // The library changes its argument and cannot replace a root, so it gets a copy inside a holder.
  const holder = JSON.parse(JSON.stringify({ root: input })) as { root?: StoredValue };
  steps.forEach((step, index) => {
    const fail = (why: string): never => {
      throw new InvalidInputError(`step ${index + 1} of the patch (${step?.op} ${step?.path}) fails: ${why}`);
    };
    const pointers = ['move', 'copy'].includes(step?.op) ? [step.path, step.from] : [step?.path];
    if (pointers.some((pointer) => typeof pointer !== 'string' || !/^(\/|$)/.test(pointer)))
      fail('its path must begin with "/"');
    if (pointers.some((pointer) => UNREACHABLE.test(pointer ?? ''))) {
      fail('a JSON Patch cannot reach a field of that name; give the whole input');
    }
    if (['add', 'replace', 'test'].includes(step.op) && !('value' in step)) fail('it has no value');
    if (step.path === '' && ['add', 'replace'].includes(step.op)) {
      holder.root = JSON.parse(JSON.stringify(step.value));
      return;
    }
    const [error] = applyPatch(holder, [
      { ...step, path: `/root${step.path}`, from: `/root${step.from}` } as Rfc6902Step,
    ]);
    if (error) fail(error.message.replace('/root', ''));
  });
  return holder.root;
}

export function applyChange(input: StoredValue, change: Change | undefined): StoredValue {
  if (!change) return input;
  if (!('patch' in change)) return change.input;
  if (input === undefined)
    throw new InvalidInputError('the record is unreadable, so there is nothing to patch; give a whole input');
  return Array.isArray(change.patch) ? applySteps(input, change.patch as PatchStep[]) : merge(input, change.patch);
}

/** The rows that were taken out of a list, or put into it, where they lie together and nothing else has changed. */
function rowsMoved(before: StoredValue[], after: StoredValue[], path: string): Difference[] | undefined {
  const [longer, shorter] = before.length > after.length ? [before, after] : [after, before];
  const count = longer.length - shorter.length;
  const firstChanged = shorter.findIndex((row, index) => !isSameValue(row, longer[index]));
  const from = firstChanged < 0 ? shorter.length : firstChanged;
  if (!isSameValue(shorter.slice(from), longer.slice(from + count))) return undefined;
  const rows = longer.slice(from, from + count).map((row, index) => ({ path: `${path}/${from + index}`, row }));
  // The last goes first, so that each index still holds when its turn comes.
  if (longer === before) return rows.map(({ row, ...place }) => ({ ...place, before: row })).reverse();
  return rows.map(({ row, ...place }) => ({ ...place, after: row }));
}

function differenceOf(before: StoredValue, after: StoredValue, path = ''): Difference[] {
  const resized = Array.isArray(before) && Array.isArray(after) && before.length !== after.length;
  const rows = resized ? rowsMoved(before, after, path) : undefined;
  if (rows) return rows;
  const sameShape =
    (isRecord(before) && isRecord(after)) ||
    (Array.isArray(before) && Array.isArray(after) && before.length === after.length);
  if (!sameShape) return isSameValue(before, after) ? [] : [{ path, before, after }];
  const [left, right] = [before as object, after as object];
  return [...new Set([...Object.keys(left), ...Object.keys(right)])].flatMap((field) =>
    differenceOf(own(left, field), own(right, field), `${path}/${field.replace(/~/g, '~0').replace(/\//g, '~1')}`),
  );
}

/** Whether a change to this pair can be told field by field. What is absent on one side has no fields there. */
function haveFields(before: StoredValue, after: StoredValue): boolean {
  if (Array.isArray(before) && Array.isArray(after)) return before.length === after.length;
  return [before, after].every((side) => side === undefined || isRecord(side));
}

function placesOutside(paths: string[][], before: StoredValue, after: StoredValue, place: string[]): string[] {
  if (paths.some((path) => path.length === place.length) || isSameValue(before, after)) return [];
  if (paths.length === 0 || !haveFields(before, after)) return [place.join('.')];
  const [left, right] = [Object(before) as object, Object(after) as object];
  const fields = [...new Set([...Object.keys(left), ...Object.keys(right)])];
  return fields.flatMap((field) => {
    const through = paths.filter((path) => path[place.length] === field || path[place.length] === '*');
    return placesOutside(through, own(left, field), own(right, field), [...place, field]);
  });
}

/** The places where two inputs differ, but for those at or under one of these dotted paths. */
export function changesOutside(patchable: readonly string[], before: StoredValue, after: StoredValue): string[] {
  // An input that could not be read has no fields that stay as they were.
  if (before === undefined && after !== undefined) return [''];
  return placesOutside(
    patchable.map((path) => path.split('.')),
    before,
    after,
    [],
  );
}

/** The difference for people: a long value is told by its size, and the places past the limit are left out. */
export function shownDifference(
  before: StoredValue,
  after: StoredValue,
): Pick<Preview, 'difference' | 'differenceCut'> {
  const whole = differenceOf(before, after);
  if (jsonBytes(whole) <= LIMITS.previewBytes) return { difference: whole };
  const short = (value: StoredValue): StoredValue =>
    jsonBytes(value) > LONGEST_SHOWN_BYTES ? `(${jsonBytes(value)} bytes)` : value;
  const shortened = whole.map((place) => ({
    path: place.path,
    before: short(place.before),
    after: short(place.after),
  }));
  return { difference: firstThatFit(shortened, LIMITS.previewBytes), differenceCut: true };
}

/** The steps from one input to another, so that a large input and its patched form are not both stored. */
export function stepsBetween(before: StoredValue, after: StoredValue): PatchStep[] {
  const steps = differenceOf(before, after).map(({ path, before: was, after: value }): PatchStep =>
    value === undefined ? { op: 'remove', path } : { op: was === undefined ? 'add' : 'replace', path, value },
  );
  try {
    const bytes = jsonBytes(steps);
    const isShorter = bytes <= SHORT_PATCH_BYTES || bytes <= jsonBytes(after) + SHORT_PATCH_BYTES;
    // Values that are only replaced, under plain names, cannot go wrong, and a bulk redrive would feel the trial.
    const isPlain = steps.every(({ op, path }) => op === 'replace' && !UNREACHABLE.test(path));
    if (isShorter && (isPlain || isSameValue(applySteps(before, steps), after))) return steps;
  } catch {
    // A field that a JSON Patch cannot reach.
  }
  return [{ op: 'replace', path: '', value: after }];
}

export function rawOf({ packed, source }: Pick<Original, 'packed' | 'source'>): Buffer | null | undefined {
  if (packed !== undefined) return gunzipSync(Buffer.from(packed, 'base64'));
  return source?.value === undefined ? undefined : bytesOf(source.value);
}

/** `undefined` where they are not JSON. */
export function inputInBytes(bytes: Uint8Array): StoredValue {
  try {
    return encode(parseInputJson(readText(bytes, 'input'), 'input'), 'input');
  } catch {
    return undefined;
  }
}

/** The input as first parked, or what its bytes say where only they were kept. */
export function originalInputOf(original: Pick<Original, 'input' | 'packed' | 'source'>): StoredValue {
  if (original.input !== undefined) return original.input;
  const raw = rawOf(original);
  return raw ? inputInBytes(raw) : undefined;
}
