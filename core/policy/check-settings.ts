/**
 * A setting that Dogged will not run with. The message names the field, the value and what is allowed.
 *
 * @example
 * if (error instanceof ConfigurationError) process.exit(2);
 */
export class ConfigurationError extends Error {
  override readonly name = 'ConfigurationError';
}

function show(value: unknown): string {
  if (typeof value === 'function') return `the function ${value.name}`.trim();
  if (typeof value !== 'string' && typeof value !== 'object') return String(value);
  try {
    return JSON.stringify(value).slice(0, 80);
  } catch {
    return 'an object';
  }
}

export function refuse(field: string, value: unknown, allowed: string): never {
  throw new ConfigurationError(`${field} is ${show(value)}; it must be ${allowed}`);
}

export function wholeNumber(field: string, value: unknown, least: number, most: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most) return value;
  return refuse(field, value, `a whole number from ${least} to ${most}`);
}

export function positiveNumber(field: string, value: unknown): number {
  if (typeof value === 'number' && Number.isFinite(value) && value > 0) return value;
  return refuse(field, value, 'a number above 0');
}

/** A misspelt field would otherwise leave its default in force, unnoticed. */
export function onlyFields(owner: string, value: unknown, known: readonly string[]): void {
  if (typeof value !== 'object' || value === null || Array.isArray(value)) refuse(owner, value, 'an object');
  // These have no fields of their own, so as a filter they would match everything.
  if ('then' in value) refuse(owner, 'a promise', 'awaited first');
  if (Symbol.iterator in value || Symbol.asyncIterator in value) refuse(owner, 'a collection', 'an object of fields');
  const unknown = Object.keys(value).find((field) => !known.includes(field));
  if (unknown !== undefined) {
    throw new ConfigurationError(`${owner} has no field "${unknown}"; its fields are ${known.join(', ')}`);
  }
}

/** A promise would be taken for a value, and always a true one. */
export function atOnce<Result>(callback: string, result: Result): Result {
  if (typeof (result as Partial<PromiseLike<unknown>> | undefined)?.then !== 'function') return result;
  Promise.resolve(result).catch(() => undefined);
  return refuse(`the result of ${callback}`, 'a promise', `given at once, so ${callback} cannot be async`);
}

/** Where it can be seen before the first call. */
export function refuseAsync(field: string, callback: unknown): void {
  if (Object.prototype.toString.call(callback) === '[object AsyncFunction]')
    throw new ConfigurationError(`${field} is an async function; it must give its result at once`);
}
