// Where HTTP clients and SDKs keep the answer on the errors that they throw.
import { fieldOf } from './error-classes';
import type { HeaderReader } from './http-status';

export interface HttpAnswer {
  status: number;
  header: HeaderReader;
  /** The request had an idempotency key. */
  keyed: boolean;
}

const STATUS_PATHS = [
  'status',
  'statusCode',
  'response.status',
  'response.statusCode',
  '$metadata.httpStatusCode',
  '$response.statusCode',
];
const HEADERS_PATHS = ['response.headers', 'headers', '$response.headers', 'responseHeaders'];
const REQUEST_HEADERS_PATHS = ['config.headers', 'options.headers', 'request.headers', 'response.request.header'];
const BODY_PATHS = ['response.data', 'response.body', 'body', 'data'];
const SUBCODE_PATHS = ['error.decline_code', 'decline_code', 'error.code', 'code', 'error_code', 'errorCode'];
const LONGEST_BODY_READ = 16_384;

/** Every failed attempt asks for some forty paths, so each is split only once. */
const fieldsByPath = new Map<string, string[]>();

function at(holder: unknown, path: string): unknown {
  let fields = fieldsByPath.get(path);
  if (!fields) {
    fields = path.split('.');
    fieldsByPath.set(path, fields);
  }
  let value = holder;
  for (const field of fields) {
    value = fieldOf(value, field);
    if (value == null) return undefined;
  }
  return value;
}

function firstAt(
  holder: unknown,
  paths: string[],
  fits: (value: unknown) => boolean = (value) => value !== undefined,
): unknown {
  for (const path of paths) {
    const value = at(holder, path);
    if (fits(value)) return value;
  }
  return undefined;
}

/** Headers come as fetch's `Headers`, or as an object whose names may be in any case. */
function readerOf(headers: unknown): HeaderReader {
  return (name) => {
    if (typeof headers !== 'object' || headers === null) return undefined;
    try {
      const value: unknown =
        'get' in headers && typeof headers.get === 'function'
          ? headers.get(name)
          : Object.entries(headers).find(([other]) => other.toLowerCase() === name)?.[1];
      return value == null ? undefined : String(value);
    } catch {
      return undefined;
    }
  };
}

/** Octokit makes up a status of 500 for a request that got no answer. */
function hasMadeUpStatus(error: unknown): boolean {
  const isOctokit = fieldOf(error, 'name') === 'HttpError' && at(error, 'request.url') !== undefined;
  return isOctokit && fieldOf(error, 'response') === undefined;
}

function isStatus(value: unknown): value is number {
  return typeof value === 'number' && Number.isInteger(value) && value >= 100 && value <= 599;
}

/** The HTTP status that this one error carries. Its causes are not asked. */
export function statusOf(error: unknown): number | undefined {
  // A child process's error has its exit code as `status`.
  if (hasMadeUpStatus(error) || fieldOf(error, 'pid') !== undefined) return undefined;
  const status = firstAt(error, STATUS_PATHS, isStatus);
  return isStatus(status) ? status : undefined;
}

/** Where clients that retry by themselves count their retries: got, axios-retry, superagent, gaxios and Octokit. */
const RETRIES_PATHS = [
  'request.retryCount',
  'response.retryCount',
  'config.axios-retry.retryCount',
  'retries',
  'config.retryConfig.currentRetryAttempt',
  'request.request.retryCount',
];
const METHOD_PATHS = ['options.method', 'config.method', 'request.method', 'response.request.method'];

/** ky counts nothing on its errors, so any call that it was allowed to repeat may have been repeated. */
function mayKyHaveRetried(error: unknown, method: string): boolean {
  const methods = at(error, 'options.retry.methods');
  const isKy = at(error, 'request.bodyUsed') !== undefined && Array.isArray(methods);
  return isKy && Number(at(error, 'options.retry.limit')) > 0 && methods.includes(method.toLowerCase());
}

function isFromStripe(error: unknown): boolean {
  return String(fieldOf(error, 'type')).startsWith('Stripe');
}

/**
 * Stripe's SDK repeats a call whose connection has closed, whatever its settings, and its error shows nothing of that.
 * An answer that Stripe keeps under the idempotency key is the first call's too. These are not that answer.
 */
function mayStripeHaveRetried(error: unknown): boolean {
  if (!isFromStripe(error)) return false;
  const isNotTheKeptAnswer = /^Stripe(RateLimit|Authentication|Permission|Idempotency)Error$/;
  return isNotTheKeptAnswer.test(String(fieldOf(error, 'type'))) || (statusOf(error) ?? 0) >= 500;
}

/** A client that repeats a call by itself reports only how the last one ended, though an earlier one may have acted. */
export function hidesEarlierCalls(error: unknown): boolean {
  if (/Request was retried \d/.test(String(fieldOf(error, 'message'))) || mayStripeHaveRetried(error)) return true;
  if (Number(at(error, '$metadata.attempts')) > 1 || fieldOf(error, 'code') === 'UND_ERR_REQ_RETRY') return true;
  const method = String(firstAt(error, METHOD_PATHS));
  if (/^(GET|HEAD|OPTIONS)$/i.test(method)) return false;
  return RETRIES_PATHS.some((path) => Number(at(error, path)) > 0) || mayKyHaveRetried(error, method);
}

export function answerIn(error: unknown): HttpAnswer | undefined {
  const status = statusOf(error);
  if (status === undefined) return undefined;
  const header = readerOf(firstAt(error, HEADERS_PATHS));
  const sentKey = readerOf(firstAt(error, REQUEST_HEADERS_PATHS))('idempotency-key');
  // Stripe's SDK gives every write a key.
  const keyed = sentKey !== undefined || isFromStripe(error);
  return { status, header, keyed };
}

function bodyOf(error: unknown): unknown {
  const body = firstAt(error, BODY_PATHS);
  if (typeof body !== 'string') return body;
  try {
    return body.length <= LONGEST_BODY_READ ? JSON.parse(body) : undefined;
  } catch {
    return undefined;
  }
}

/** The provider's finer code, such as Stripe's `decline_code`, from the error or the body of its answer. */
export function subcodeOf(error: unknown): string | undefined {
  const body = statusOf(error) === undefined ? undefined : bodyOf(error);
  const code = firstAt(error, ['subcode', 'decline_code', 'declineCode', 'codeName']) ?? firstAt(body, SUBCODE_PATHS);
  const isWord = (typeof code === 'string' || typeof code === 'number') && /^[\w.:-]{1,100}$/.test(String(code));
  return isWord && code !== fieldOf(error, 'code') ? String(code) : undefined;
}
