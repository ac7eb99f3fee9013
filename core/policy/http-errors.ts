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

function at(holder: unknown, path: string): unknown {
  return path.split('.').reduce(fieldOf, holder);
}

function firstAt(holder: unknown, paths: string[]): unknown {
  return paths.map((path) => at(holder, path)).find((value) => value != null);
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
  return Number.isInteger(value) && (value as number) >= 100 && (value as number) <= 599;
}

/** The HTTP status that this one error carries. Its causes are not asked. */
export function statusOf(error: unknown): number | undefined {
  // A child process's error has its exit code as `status`.
  if (hasMadeUpStatus(error) || fieldOf(error, 'pid') !== undefined) return undefined;
  return STATUS_PATHS.map((path) => at(error, path)).find(isStatus);
}

export function answerIn(error: unknown): HttpAnswer | undefined {
  const status = statusOf(error);
  if (status === undefined) return undefined;
  const header = readerOf(firstAt(error, HEADERS_PATHS));
  const sentKey = readerOf(firstAt(error, REQUEST_HEADERS_PATHS))('idempotency-key');
  // Stripe's SDK gives every write a key.
  const keyed = sentKey !== undefined || String(fieldOf(error, 'type')).startsWith('Stripe');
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
