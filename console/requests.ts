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
    subject: text,
    tenant: text,
    inDoubt: z.union([z.boolean(), z.stringbool()]),
  })
  .partial();
export const Id = z.strictObject({ id: text });
export const RunFilter = z.strictObject({ operation: text, subject: text, tenant: text }).partial();
export const Audit = z.strictObject({ by: z.string(), note: z.string() }).partial();
/** The page sends a long list in parts, and shows how far it has got. */
export const Ids = z.strictObject({ ids: z.array(z.string()).max(100) });

export function read<T>(schema: z.ZodType<T>, given: unknown): T {
  const result = schema.safeParse(given);
  if (result.success) return result.data;
  throw new ConfigurationError(z.prettifyError(result.error));
}
