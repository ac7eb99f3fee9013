// An input's subject and tenant.
import type { Labels } from '../../format/stored/labels';
import type { Pinned, StoredValue } from '../../format/stored/run';
import { utf8Bytes } from '../../format/values/limits';
import { checkKey, digest } from '../../runtime/ids';
import type { Operation } from '../operation';
import { storedInput } from './run-input';
import { textFrom } from './validate';

/** Temporal's limit for a fairness key. */
const TENANT_BYTES = 64;

export function subjectMarkOf(subject: unknown): string {
  return digest(['subject', checkKey(subject, 'subject')], 32);
}

/** What Temporal, a breaker and a pause know a tenant by. */
export function fairnessKeyOf(tenant?: string): string | undefined {
  if (tenant === undefined) return undefined;
  return utf8Bytes(tenant) <= TENANT_BYTES && !/\p{Cs}/u.test(tenant) ? tenant : digest(tenant, 32);
}

function labelled(subject?: string, tenant?: string): Labels | undefined {
  if (subject === undefined && tenant === undefined) return undefined;
  return { subject, subjectMark: subject && subjectMarkOf(subject), tenant };
}

/** Of a parsed input. Throws `InvalidInputError` where the operation's `subject` or `tenant` gives no text. */
export function labelsOf(operation: Operation, input: unknown): Labels | undefined {
  return labelled(textFrom(operation, 'subject', input), textFrom(operation, 'tenant', input));
}

/** Those that this value has, though it need not fit the schema. */
export function labelsIn(operation: Operation, value: unknown): Labels | undefined {
  const textIfAny = (field: 'subject' | 'tenant'): string | undefined => {
    try {
      return textFrom(operation, field, value);
    } catch {
      return undefined;
    }
  };
  return labelled(textIfAny('subject'), textIfAny('tenant'));
}

/** An input that the schema refuses is still someone's data, so it is labelled as far as it can be. Never rejects. */
export async function labelsOfStored(
  operation: Operation | undefined,
  storedValue: StoredValue,
  pinned?: Pinned,
): Promise<Labels | undefined> {
  if (!operation?.definition.subject && !operation?.definition.tenant) return undefined;
  const input = storedInput(operation, storedValue, pinned);
  return labelsIn(operation, await input.asFarAsParsed().catch(() => storedValue));
}
