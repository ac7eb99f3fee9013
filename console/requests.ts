import { z } from 'zod';
import { ConfigurationError } from '../client';

const text = z.string().min(1);

export const Filter = z
  .strictObject({
    operation: text,
    errorType: text,
    group: text,
    reason: text,
    since: text,
    until: text,
    text,
    inDoubt: z.union([z.boolean(), z.stringbool()]),
  })
  .partial();
export const Id = z.strictObject({ id: text });

export function read<T>(schema: z.ZodType<T>, given: unknown): T {
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  throw new ConfigurationError(z.prettifyError(result.error));
}
