import { messageOf } from '../../format/errors/error-record';
import { InvalidInputError } from '../../format/errors/public-errors';
import type { StoredValue } from '../../format/stored/run';
import { clip } from '../../format/values/limits';
import {
  decode,
  encode,
  hasLeaf,
  InexactNumber,
  isPlainObject,
  isUnsafeInteger,
  pathsWhere,
} from '../../format/values/stored-value';
import { atOnce } from '../../policy/check-settings';
import { fieldOf } from '../../policy/error-classes';
import { checkKey, fingerprintOf } from '../../runtime/ids';
import type { Operation } from '../operation';
import { type Issue, type Parsed, parseWith, type Schema } from './schema';
import { traitsOf } from './schema-traits';

/** Calls `next` at once for a value that is no promise, since a busy route would feel each promise made. */
export function andThen(value: unknown, next: (value: unknown) => unknown): unknown {
  return value instanceof Promise ? value.then(next) : next(value);
}

export function valueAt(value: unknown, path: readonly PropertyKey[]): unknown {
  return path.reduce((at, field) => fieldOf(at, field), value);
}

/** JSON has one kind of integer, so a small one must do where the schema takes a bigint. */
function widenIntegers(value: unknown, issues: readonly Issue[]): unknown {
  const paths = issues
    .filter((issue) => issue.expected === 'bigint')
    .map(({ path }) => ['root', ...path])
    .filter((path) => Number.isSafeInteger(valueAt({ root: value }, path)));
  if (paths.length === 0) return undefined;
  const copy = { root: decode(encode(value, 'input')) };
  for (const path of paths) {
    Object.assign(valueAt(copy, path.slice(0, -1)) as object, {
      [path.at(-1) ?? '']: BigInt(valueAt(copy, path) as number),
    });
  }
  return copy.root;
}

/** The parsed value, or a promise of it. What a refinement throws passes through. */
function parseOrRefuse(schema: Schema, value: unknown, name: string): unknown {
  const first = parseWith(schema, value);
  return 'then' in first || !first.success ? conclude(schema, value, name, first) : first.data;
}

/** The value as the schema gives it, or an `InvalidInputError` that names each field at fault. */
export async function validate(schema: Schema, value: unknown, name: string): Promise<unknown> {
  try {
    return await parseOrRefuse(schema, value, name);
  } catch (error) {
    if (error instanceof InvalidInputError) throw error;
    throw new InvalidInputError(`${name} could not be checked: ${messageOf(error)}`, { cause: error });
  }
}

async function conclude(
  schema: Schema,
  value: unknown,
  name: string,
  first: Parsed | Promise<Parsed>,
): Promise<unknown> {
  let result = await first;
  const widened = result.success ? undefined : widenIntegers(value, result.error.issues);
  if (widened !== undefined) result = await parseWith(schema, widened);
  if (result.success) return result.data;
  const { issues } = result.error;
  const shown = issues
    .slice(0, 5)
    .map(({ path, message }) => clip([path.map(String).join('.'), message].filter(Boolean).join(': '), 200));
  const more = issues.length > shown.length ? `; and ${issues.length - shown.length} more` : '';
  throw new InvalidInputError(`${name} does not fit the schema: ${shown.join('; ')}${more}`);
}

function roundingError(name: string, path: string[], what: string): InvalidInputError {
  return new InvalidInputError(`${name}: ${path.join('.') || 'it'} is ${what}`);
}

const ROUNDED_INTEGER = 'an integer past 2^53, which a number would round; send it as text or take a bigint';

function rounded(value: unknown): unknown {
  if (value instanceof InexactNumber) return Number(value.text);
  if (Array.isArray(value)) return value.map(rounded);
  if (!isPlainObject(value)) return value;
  return Object.fromEntries(Object.entries(value).map(([field, inner]) => [field, rounded(inner)]));
}

function isLongNumber(leaf: unknown): boolean {
  return typeof leaf === 'bigint' || leaf instanceof InexactNumber;
}

/** An input as `run` gets it, or a promise of that. A number is never rounded, unless the schema drops it. */
export function parseInput({ definition }: Operation, given: unknown, name: string): unknown {
  if (!hasLeaf(given, isLongNumber)) return parseOrRefuse(definition.input, given, name);
  const longNumbers = pathsWhere(given, isLongNumber);
  const hasInexact = longNumbers.some((path) => valueAt(given, path) instanceof InexactNumber);
  return andThen(parseOrRefuse(definition.input, hasInexact ? rounded(given) : given, name), (parsed) => {
    for (const path of longNumbers) {
      const [sent, kept] = [valueAt(given, path), valueAt(parsed, path)];
      if (!(sent instanceof InexactNumber)) {
        if (isUnsafeInteger(kept)) throw roundingError(name, path, ROUNDED_INTEGER);
      } else if (kept !== undefined || traitsOf(definition.input).callsUserCode) {
        // A transform may have moved it to another field.
        const what = `${clip(sent.text, 40)}, which a number would round to ${Number(sent.text)}; send it as text`;
        throw roundingError(name, path, what);
      }
    }
    return parsed;
  });
}

/** Dogged tags such a number. A bare one is from another SDK, and Temporal's JSON reader has already rounded it. */
export function refuseRoundedIntegers(storedValue: StoredValue, parsed: unknown, name: string): void {
  const path = pathsWhere(storedValue, isUnsafeInteger).find((each) => valueAt(parsed, each) !== undefined);
  if (path) throw roundingError(name, path, ROUNDED_INTEGER);
}

/** The checked text that one of these functions of the operation gives this parsed input, if it has that function. */
export function textFrom(
  { name, definition }: Operation,
  field: 'key' | 'subject' | 'tenant',
  input: unknown,
): string | undefined {
  if (!definition[field]) return undefined;
  let given: unknown;
  try {
    given = atOnce(field, definition[field](input));
  } catch (error) {
    throw new InvalidInputError(`${name}: ${field}(input) threw: ${messageOf(error)}`, { cause: error });
  }
  return checkKey(given, `${name}: ${field}(input)`);
}

export function keyOf(operation: Operation, input: unknown): string | undefined {
  return textFrom(operation, 'key', input);
}

/** Equal for inputs that join one run. */
export function contentOf(operation: Operation | undefined, storedValue: StoredValue): string {
  const definition = operation?.definition;
  try {
    if (definition?.content)
      return fingerprintOf(encode(atOnce('content', definition.content(decode(storedValue))), 'content'));
  } catch {
    // An input that content() cannot read is compared whole.
  }
  return fingerprintOf(storedValue);
}
