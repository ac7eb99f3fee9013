// Any Standard Schema. zod's own methods are used where there are some, since they are quicker and say more.
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { z } from 'zod';
import { refuse } from '../../policy/check-settings';
import { fieldOf } from '../../policy/error-classes';
import { traitsOf } from './schema-traits';

/**
 * A schema of zod, valibot, ArkType or any other library that follows Standard Schema.
 *
 * @example
 * const input: Schema = z.object({ orderId: z.string() });
 */
export type Schema<Input = unknown, Output = unknown> = StandardSchemaV1<Input, Output>;

/* eslint-disable @typescript-eslint/no-explicit-any -- as in zod's own, so that generic code can use either */
export type InputOf<Given extends Schema> = Given extends { _zod: { input: any } }
  ? Given['_zod']['input']
  : StandardSchemaV1.InferInput<Given>;
export type OutputOf<Given extends Schema> = Given extends { _zod: { output: any } }
  ? Given['_zod']['output']
  : StandardSchemaV1.InferOutput<Given>;
/* eslint-enable @typescript-eslint/no-explicit-any */

export interface Issue {
  path: PropertyKey[];
  message: string;
  /** The type that was wanted, where the library says. */
  expected?: unknown;
}

export type Parsed = { success: true; data: unknown } | { success: false; error: { issues: readonly Issue[] } };

function isZod(schema: unknown): schema is z.ZodType {
  return typeof fieldOf(schema, 'safeParseAsync') === 'function';
}

export function checkSchema(field: string, schema: unknown): void {
  if (!isZod(schema) && typeof fieldOf(fieldOf(schema, '~standard'), 'validate') !== 'function')
    refuse(field, schema, 'a zod schema, or any other Standard Schema');
}

async function parseStandard(schema: Schema, value: unknown): Promise<Parsed> {
  const result = await schema['~standard'].validate(value);
  if (!result.issues) return { success: true, data: result.value };
  const issues = Array.from(result.issues, (issue) => ({
    path: Array.from(issue.path ?? [], (step) => (typeof step === 'object' ? step.key : step)),
    message: issue.message,
    expected: fieldOf(issue, 'expected'),
  }));
  return { success: false, error: { issues } };
}

/** zod's synchronous parse is several times faster, but it would start an async refinement and then drop it. */
export function parseWith(schema: Schema, value: unknown): Parsed | Promise<Parsed> {
  if (!traitsOf(schema).callsUserCode) return (schema as z.ZodType).safeParse(value);
  return isZod(schema) ? Promise.resolve(schema.safeParseAsync(value)) : parseStandard(schema, value);
}
