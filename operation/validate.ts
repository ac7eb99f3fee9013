import type { z } from 'zod';
import type { Operation } from './define';
import { messageOf } from './error-record';
import { InvalidInputError } from './errors';
import { checkKey, fingerprintOf } from './identity';
import { clip } from './limits';
import type { Wire } from './shapes';
import { decode, encode, isUnsafeInteger, pathsWhere } from './wire';

type Parsed = z.ZodSafeParseResult<unknown>;

const asyncSchemas = new WeakSet<z.ZodType>();

/** zod's synchronous parse is several times faster, and only trying it shows whether a schema needs the other. */
function parse(schema: z.ZodType, value: unknown): Parsed | Promise<Parsed> {
  if (!asyncSchemas.has(schema)) {
    try {
      return schema.safeParse(value);
    } catch (error) {
      if (!/promise|async/i.test(messageOf(error))) throw error;
      asyncSchemas.add(schema);
    }
  }
  return schema.safeParseAsync(value);
}

export function valueAt(value: unknown, path: readonly PropertyKey[]): unknown {
  return path.reduce((at, field) => (at as Record<PropertyKey, unknown> | undefined)?.[field], value);
}

/** JSON has one kind of integer, so a small one must do where the schema takes a bigint. */
function widenIntegers(value: unknown, issues: readonly z.core.$ZodIssue[]): unknown {
  const paths = issues
    .filter((issue) => issue.code === 'invalid_type' && issue.expected === 'bigint')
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

/** Like `validate`, but for a value that simply fits it makes no promise, which a busy route would feel. */
export function validateQuickly(schema: z.ZodType, value: unknown, name: string): unknown {
  let first: Parsed | Promise<Parsed>;
  try {
    first = parse(schema, value);
  } catch (error) {
    first = Promise.reject(error);
  }
  return 'then' in first || !first.success ? conclude(schema, value, name, first) : first.data;
}

/** The value as the schema gives it, or an `InvalidInputError` that names each field at fault. */
export async function validate(schema: z.ZodType, value: unknown, name: string): Promise<unknown> {
  return validateQuickly(schema, value, name);
}

async function conclude(
  schema: z.ZodType,
  value: unknown,
  name: string,
  first: Parsed | Promise<Parsed>,
): Promise<unknown> {
  let result: Parsed;
  try {
    result = await first;
    const widened = result.success ? undefined : widenIntegers(value, result.error.issues);
    if (widened !== undefined) result = await parse(schema, widened);
  } catch (error) {
    throw new InvalidInputError(`${name} could not be checked: ${messageOf(error)}`, { cause: error });
  }
  if (result.success) return result.data;
  const { issues } = result.error;
  const shown = issues
    .slice(0, 5)
    .map(({ path, message }) => clip([path.map(String).join('.'), message].filter(Boolean).join(': '), 200));
  const more = issues.length > shown.length ? `; and ${issues.length - shown.length} more` : '';
  throw new InvalidInputError(`${name} does not fit the schema: ${shown.join('; ')}${more}`);
}

function refuseRounding(name: string, path: string[] | undefined): void {
  if (!path) return;
  throw new InvalidInputError(
    `${name}: ${path.join('.')} is an integer past 2^53, which a number would round; send it as text or take a bigint`,
  );
}

/** Refuses an input whose schema turned an exact `bigint` into a rounded number, as `z.coerce.number()` does. */
export function checkExact(operation: Operation, given: unknown, parsed: unknown): void {
  const bigints = pathsWhere(given, (leaf) => typeof leaf === 'bigint');
  refuseRounding(
    `${operation.name}: input`,
    bigints.find((path) => isUnsafeInteger(valueAt(parsed, path))),
  );
}

/** A stored input as `run` gets it. */
export async function readInput(operation: Operation, wire: Wire): Promise<unknown> {
  const name = `${operation.name}: input`;
  let given: unknown;
  try {
    given = decode(wire);
  } catch (error) {
    throw new InvalidInputError(`${name} cannot be read: ${messageOf(error)}`);
  }
  const parsed = await validate(operation.definition.input, given, name);
  checkExact(operation, given, parsed);
  // Dogged tags such a number. A bare one is from another SDK, and Temporal's JSON reader has already rounded it.
  refuseRounding(
    name,
    pathsWhere(wire, isUnsafeInteger).find((path) => valueAt(parsed, path) !== undefined),
  );
  return parsed;
}

/** The key that the operation gives this parsed input, if it gives keys. */
export function keyOf({ name, definition }: Operation, input: unknown): string | undefined {
  if (!definition.key) return undefined;
  let key: unknown;
  try {
    key = definition.key(input);
  } catch (error) {
    throw new InvalidInputError(`${name}: key(input) threw: ${messageOf(error)}`, { cause: error });
  }
  return checkKey(key, `${name}: key(input)`);
}

/** Equal for inputs that join one run. */
export function contentOf(operation: Operation | undefined, wire: Wire): string {
  const definition = operation?.definition;
  try {
    if (definition?.content) return fingerprintOf(encode(definition.content(decode(wire)), 'content'));
  } catch {
    // An input that content() cannot read is compared whole.
  }
  return fingerprintOf(wire);
}
