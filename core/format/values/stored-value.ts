// Values to and from the JSON that crosses Temporal. Workflow code imports this file, so it cannot count on Buffer.
import { fromByteArray, toByteArray } from 'base64-js';
import { fieldOf } from '../../policy/error-classes';
import { InvalidInputError } from '../errors/public-errors';
import type { StoredValue } from '../stored/run';
import { isTooDeep, jsonBytes, LIMITS } from './limits';

const TAG = '$dogged';

/** A number in JSON text that a JavaScript number would round by a hundredth or more. It is kept as written. */
export class InexactNumber {
  constructor(readonly text: string) {}

  get [Symbol.toStringTag](): string {
    return 'InexactNumber';
  }
}

/** Under this, every number with two decimals is read back as it was written. */
const ALWAYS_EXACT_BELOW = 2 ** 45;

export function mayBeRounded(value: unknown): boolean {
  return typeof value === 'number' && Math.abs(value) >= ALWAYS_EXACT_BELOW;
}

function tagged(kind: string, value?: unknown): StoredValue {
  return { [TAG]: kind, value };
}

export function isPlainObject(value: unknown): value is Record<string, unknown> {
  return Object.prototype.toString.call(value) === '[object Object]';
}

/** Nothing for a field that is only inherited, such as `constructor`. */
export function own<Value>(holder: Record<string, Value> | object, field: string): Value | undefined {
  return Object.hasOwn(holder, field) ? Reflect.get(holder, field) : undefined;
}

/** JSON readers may have rounded such a number. From 1e21 up it is written with an exponent, as a float. */
export function isUnsafeInteger(value: unknown): boolean {
  return typeof value === 'number' && Number.isInteger(value) && !Number.isSafeInteger(value) && Math.abs(value) < 1e21;
}

function mapValues(object: object, change: (value: unknown, field: string) => unknown): Record<string, unknown> {
  const entries = Object.entries(object).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries.map(([field, value]) => [field, change(value, field)]));
}

interface MessageClass {
  toObject(message: object, options: object): object;
}

function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  return isPlainObject(value) ? mapValues(value, (child) => withoutNulls(child) ?? undefined) : value;
}

/**
 * A protobufjs message as its `toJSON` gives it, but with its zero values: that leaves out `false`, 0 and empty text,
 * which a schema's default would then replace. `undefined` for any other value.
 */
export function protobufFieldsOf(value: unknown): unknown {
  const type = fieldOf(value, 'constructor');
  if (!['toObject', 'fromObject', 'verify'].every((method) => typeof fieldOf(type, method) === 'function'))
    return undefined;
  const options = { longs: String, enums: String, bytes: String, json: true, defaults: true };
  return JSON.parse(JSON.stringify(withoutNulls((type as MessageClass).toObject(value as object, options))));
}

function encodeAt(value: unknown, path: string, parents: object[]): StoredValue {
  const refuse = (what: string): never => {
    throw new InvalidInputError(`${path} is ${what}, which cannot be stored; use JSON values, Date, bigint or bytes`);
  };
  if (value === null || typeof value === 'string' || typeof value === 'boolean') return value;
  if (value === undefined) return tagged('undefined');
  if (typeof value === 'bigint') return tagged('bigint', value.toString());
  if (typeof value === 'number') {
    if (!Number.isFinite(value)) refuse(String(value));
    return isUnsafeInteger(value) ? tagged('number', String(value)) : value;
  }
  if (typeof value !== 'object') return refuse(`a ${typeof value}`);
  if (value instanceof InexactNumber) return tagged('decimal', value.text);
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (kind === 'Date') {
    return Number.isNaN(Number(value)) ? refuse('an invalid Date') : tagged('date', (value as Date).toISOString());
  }
  if (kind === 'Uint8Array')
    return tagged('readUInt8' in value ? 'buffer' : 'bytes', fromByteArray(value as Uint8Array));
  if (parents.includes(value)) refuse('a circular reference');
  if (parents.length >= LIMITS.depth) {
    throw new InvalidInputError(`${path.split(/[.[]/)[0]} is nested deeper than the limit of ${LIMITS.depth} levels`);
  }
  const within = [...parents, value];
  if (Array.isArray(value)) return Array.from(value, (item, index) => encodeAt(item, `${path}[${index}]`, within));
  if ('toJSON' in value && typeof value.toJSON === 'function')
    return encodeAt(protobufFieldsOf(value) ?? value.toJSON(), path, within);
  if (kind !== 'Object') refuse(`a ${kind}`);
  const fields = mapValues(value, (child, field) => encodeAt(child, `${path}.${field}`, within));
  return TAG in fields ? tagged('object', fields) : fields;
}

/** Why a value that is already JSON is past the limits, if it is. */
export function pastLimits(
  storedValue: StoredValue,
  name: string,
  mostBytes: number = LIMITS.valueBytes,
): string | undefined {
  if (isTooDeep(storedValue)) return `${name} is nested deeper than the limit of ${LIMITS.depth} levels`;
  const bytes = jsonBytes(storedValue);
  return bytes > mostBytes ? `${name} is too large: ${bytes} bytes as JSON; the limit is ${mostBytes}` : undefined;
}

/** Throws `InvalidInputError`, naming the place, for a value that would not arrive as it left. */
export function encode(value: unknown, name: string, mostBytes?: number): StoredValue {
  if (value === undefined) return undefined;
  const storedValue = encodeAt(value, name, []);
  const problem = pastLimits(storedValue, name, mostBytes);
  if (problem) throw new InvalidInputError(problem);
  return storedValue;
}

/** A fresh copy each time, so nothing that a handler changes reaches the next attempt. */
export function decode(storedValue: StoredValue): unknown {
  if (Array.isArray(storedValue)) return storedValue.map(decode);
  if (!isPlainObject(storedValue)) return storedValue;
  const { [TAG]: kind, value } = storedValue;
  if (kind === 'undefined') return undefined;
  if (kind === 'object' && isPlainObject(value)) return mapValues(value, decode);
  if (typeof value === 'string') {
    if (kind === 'bigint') return BigInt(value);
    if (kind === 'number') return Number(value);
    if (kind === 'decimal') return new InexactNumber(value);
    if (kind === 'date') return new Date(value);
    if (kind === 'buffer' && typeof Buffer !== 'undefined') return Buffer.from(value, 'base64');
    if (kind === 'bytes' || kind === 'buffer') return toByteArray(value);
  }
  return mapValues(storedValue, decode);
}

/** Whether some number in it passes `test`. Every event is asked, and most of its leaves are text. */
export function hasLeaf(value: unknown, test: (leaf: unknown) => boolean): boolean {
  if (typeof value !== 'object' || value === null || ArrayBuffer.isView(value) || value instanceof InexactNumber)
    return test(value);
  if (Array.isArray(value)) return value.some((item) => hasLeaf(item, test));
  for (const field in value) {
    const inner: unknown = value[field as keyof object];
    if (typeof inner === 'string' || (typeof inner !== 'object' && !test(inner))) continue;
    if (Object.hasOwn(value, field) && hasLeaf(inner, test)) return true;
  }
  return false;
}

/** The paths of every leaf that passes `test`. Most values have none, and then no path is built. */
export function pathsWhere(value: unknown, test: (leaf: unknown) => boolean, path: string[] = []): string[][] {
  if (!hasLeaf(value, test)) return [];
  if (!Array.isArray(value) && !isPlainObject(value)) return test(value) ? [path] : [];
  return Object.entries(value).flatMap(([field, child]) => pathsWhere(child, test, [...path, field]));
}

/** The objects in a storable value that would come back without their class, each with its path. */
export function instancesIn(value: unknown, path = ''): { path: string; instance: object }[] {
  if (!Array.isArray(value) && !isPlainObject(value)) return [];
  const prototype: unknown = Object.getPrototypeOf(value);
  // Each realm has an `Object.prototype` of its own, so that is known by having no prototype itself.
  if (!Array.isArray(value) && prototype && Object.getPrototypeOf(prototype)) return [{ path, instance: value }];
  return Object.entries(value).flatMap(([field, inner]) =>
    typeof inner === 'object' ? instancesIn(inner, `${path}.${field}`) : [],
  );
}
