// Policies changed from a config file or the environment, with no change to code.
import { readPolicy, type RetryPolicy, SCHEDULE_FIELDS } from '../policy/policy';
import { ConfigurationError } from '../policy/check-settings';
import type { Operation } from './operation';

/**
 * Changes to policies, by the operation's name.
 *
 * @example
 * await startWorker({ operations: [charge], retry: { charge: { maxAttempts: 8 } } });
 */
export type RetryOverrides = Record<string, RetryPolicy>;

const PREFIX = 'DOGGED_RETRY_';

function shout(name: string): string {
  return name
    .replace(/([a-z0-9])([A-Z])/g, '$1_$2')
    .replace(/[^A-Za-z0-9]+/g, '_')
    .toUpperCase();
}

function variableOf(operation: string, field: string): string {
  return `${PREFIX}${shout(operation)}_${shout(field)}`;
}

function fromText(field: string, text: string): unknown {
  if (field === 'backoff' && text !== 'random') return text.split(',');
  return text !== '' && Number.isFinite(Number(text)) ? Number(text) : text;
}

/** The operation with its overrides: the environment wins over the configuration, which wins over the code. */
export function withOverrides(operation: Operation, configured: RetryOverrides = {}): Operation {
  const { name, definition } = operation;
  const fromConfig = Object.hasOwn(configured, name) ? configured[name] : undefined;
  const retry: Record<string, unknown> = { ...definition.retry, ...fromConfig };
  const sources = fromConfig ? ['the configuration'] : [];
  for (const field of SCHEDULE_FIELDS) {
    const text = process.env[variableOf(name, field)];
    if (text === undefined) continue;
    retry[field] = fromText(field, text.trim());
    sources.push(variableOf(name, field));
  }
  if (sources.length === 0) return operation;
  const policy = readPolicy(retry, `${name} (set by ${sources.join(', ')}): retry`);
  return {
    ...operation,
    policy,
    definition: Object.create(definition, { retry: { value: retry } }) as typeof definition,
  };
}

/** Refuses an override that would otherwise do nothing. */
export function checkOverrides(operations: readonly Operation[], configured: RetryOverrides = {}): void {
  const names = operations.map(({ name }) => name);
  const unknown = Object.keys(configured).find((name) => !names.includes(name));
  if (unknown !== undefined) {
    throw new ConfigurationError(`retry.${unknown} names no operation; the operations are ${names.join(', ')}`);
  }
  const known = names.flatMap((name) => SCHEDULE_FIELDS.map((field) => variableOf(name, field)));
  const stray = Object.keys(process.env).find((variable) => variable.startsWith(PREFIX) && !known.includes(variable));
  if (stray !== undefined) {
    throw new ConfigurationError(
      `${stray} names no operation and field; the form is ${PREFIX}<OPERATION>_<FIELD>, where the operation is one of ` +
        `${names.map(shout).join(', ')} and the field one of ${SCHEDULE_FIELDS.map(shout).join(', ')}`,
    );
  }
}
