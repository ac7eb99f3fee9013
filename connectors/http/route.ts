// A route whose failed requests are kept and run again. Express and Fastify share all that it asks of them.
import { randomUUID } from 'node:crypto';
import { reviveError } from '../../core/format/errors/error-record';
import { OperationFailedError } from '../../core/format/errors/public-errors';
import type { Outcome } from '../../core/format/outcome';
import type { RunStatus } from '../../core/format/status';
import { defineOperation } from '../../core/operation/define';
import type { Operation, OperationDefinition } from '../../core/operation/operation';
import type { Schema } from '../../core/operation/input/schema';
import { refuse } from '../../core/policy/check-settings';
import { fieldOf } from '../../core/policy/error-classes';
import { runIdOf } from '../../core/runtime/ids';
import { pause } from '../../core/runtime/timers';
import { timeOf } from '../../core/runtime/times';
import { type Answer, answerOf, type KeptRequest, requestSchema, type RouteHandler } from './exchange';

interface Incoming {
  method: string;
  url: string;
  originalUrl?: string;
  params?: unknown;
  query?: unknown;
  body?: unknown;
  headers: Record<string, string | string[] | undefined>;
}

interface Outgoing {
  status(code: number): unknown;
  header(name: string, value: string): unknown;
  send(body?: unknown): unknown;
}

/** What `connect` gives, or a worker's `client`. */
interface Client {
  start(
    operation: Operation,
    input: never,
    options: { key: string; inline: number },
  ): Promise<{ id: string; durable: boolean; result(): Promise<Outcome> }>;
  status(id: string): Promise<RunStatus>;
}

type Shared =
  | 'name'
  | 'retry'
  | 'hints'
  | 'timeout'
  | 'breaker'
  | 'rateLimit'
  | 'concurrency'
  | 'priority'
  | 'listeners'
  | 'onParked'
  | 'autoRedrive';

/**
 * The first argument of `durableRoute`.
 *
 * @example
 * const options: DurableRouteOptions = { name: 'pay', body: Order, headers: ['x-tenant'] };
 */
export interface DurableRouteOptions<Body = unknown> extends Pick<OperationDefinition<Schema, unknown, never>, Shared> {
  /**
   * A body that fails this gets 400.
   *
   * @default any body that can be stored
   */
  body?: Schema<unknown, Body>;
  /**
   * The headers to keep.
   *
   * @default `content-type`, `accept`, `accept-language` and `x-request-id`
   */
  headers?: readonly string[];
  /**
   * Who is asking, from the framework's request. Each caller has keys of its own, and can poll no other's.
   *
   * @default all callers share their keys
   */
  caller?(request: never): string | Promise<string>;
  /**
   * Where `poll` is mounted.
   *
   * @default /dogged/<name>
   */
  pollPath?: string;
}

/**
 * Hand it to `startWorker` among the operations.
 *
 * @example
 * app.post('/payments', pay.handler(client));
 * app.get(pay.pollPath, pay.poll(client));
 */
export interface DurableRoute {
  readonly operation: Operation;
  readonly pollPath: string;
  /** A handler for Express 4 or 5, or Fastify. */
  handler(client: Client): (request: Incoming, reply: Outgoing) => Promise<void>;
  /** Answers `GET` on `pollPath`. */
  poll(client: Client): (request: Incoming, reply: Outgoing) => Promise<void>;
}

const HEADERS = ['content-type', 'accept', 'accept-language', 'x-request-id'];
const CREDENTIAL =
  /auth|cookie|token|secret|passw|credential|session|jwt|csrf|xsrf|(api|access|private|subscription)[-_]?key/;
const KEY_LENGTH = 255;
const STATUSES: Record<string, number> = {
  InvalidInputError: 400,
  RunNotFoundError: 404,
  KeyConflictError: 422,
  TemporalUnreachableError: 503,
};
const WORDS: Record<number, string> = {
  404: 'no request has this key',
  422: 'this Idempotency-Key was used for a different request',
  503: 'the request could not be kept; send it again',
};

function plain(status: number, body: object, headers: Answer['headers'] = {}): Answer {
  return { status, headers, body };
}

/** Express gives `next`. Version 4 does not look at a handler's promise, so an error must be passed to that. */
type Handler = (request: Incoming, reply: Outgoing, ...next: unknown[]) => Promise<void>;

function serving(answer: (request: Incoming) => Promise<Answer>): Handler {
  return async (request, reply, ...[next]) => {
    try {
      const { status, headers, body } = await answer(request);
      reply.status(status);
      for (const [name, value] of Object.entries(headers)) reply.header(name, value);
      // Fastify's reply is a promise of having been sent.
      await reply.send(body);
    } catch (error) {
      if (typeof next !== 'function') throw error;
      next(error);
    }
  };
}

/** Dogged's own refusals get a status. Any other error is the framework's to answer. */
function refusalOf(error: unknown): Answer {
  const status = STATUSES[String(fieldOf(error, 'name'))];
  if (!status) throw error;
  return plain(status, { error: WORDS[status] ?? (error as Error).message });
}

async function afterFirstAttempt(client: Client, id: string): Promise<RunStatus> {
  const untilMs = Date.now() + timeOf('firstAttemptWithinMs');
  for (let waitMs = 20; ; waitMs = Math.min(waitMs * 1.5, 500)) {
    await pause(waitMs);
    const run = await client.status(id);
    if (run.state === 'succeeded' || run.state === 'failed' || Date.now() > untilMs) return run;
    if (run.attempts.some(({ error }) => error) && (run.state === 'waiting' || run.attempts.length > 1)) return run;
  }
}

/**
 * Wraps a handler. If it fails in a way worth retrying, the request becomes a run and the caller gets 202.
 *
 * @example
 * const pay = durableRoute({ name: 'pay', body: Order }, async ({ body }, reply, context) =>
 *   reply.send(await bank.charge(body, context)),
 * );
 * app.post('/payments', pay.handler(client));
 */
export function durableRoute<Body = unknown>(
  options: DurableRouteOptions<Body>,
  handler: RouteHandler<Body>,
): DurableRoute {
  const {
    body,
    headers = HEADERS,
    caller,
    pollPath = `/dogged/${options.name.replaceAll(':', '-')}`,
    ...shared
  } = options;
  const kept = headers.map((name) => name.toLowerCase());
  const credential = kept.find((name) => CREDENTIAL.test(name));
  if (credential)
    refuse(`${shared.name}: a name in headers`, credential, 'no credential or cookie, since history keeps it');
  /** The real error of a first attempt made in this process, for the framework's error handler. */
  const thrown = new Map<string, unknown>();
  const operation: Operation = defineOperation({
    ...shared,
    input: requestSchema(body),
    content: ({ headers: _headers, ...rest }) => rest,
    // The caller of a request that is refused at once is told so, and nothing is lost.
    deadLetter: (_error, { reason, attempts }) => reason !== 'non-retryable' || attempts > 1,
    run: (request, context) =>
      answerOf(handler, request, context).catch((error: unknown) => {
        if (thrown.has(context.key)) thrown.set(context.key, error);
        throw error;
      }),
  });
  const callerOf = async (request: Incoming): Promise<string | undefined> => caller?.(request as never);
  const keyOf = (who: string | undefined, key: string): string => (caller ? JSON.stringify([who, key]) : key);
  const keep = (request: Incoming, who?: string): KeptRequest => ({
    method: request.method,
    path: (request.originalUrl ?? request.url).replace(/\?.*/s, ''),
    params: { ...(request.params as object) },
    query: { ...(request.query as object) },
    body: request.body,
    headers: Object.fromEntries(
      kept.filter((name) => request.headers[name]).map((name) => [name, String(request.headers[name])]),
    ),
    caller: who,
  });

  const attempt = async (client: Client, request: KeptRequest, publicKey: string, keyed: boolean): Promise<Answer> => {
    const key = keyOf(request.caller, publicKey);
    const poll = `${pollPath}?key=${encodeURIComponent(publicKey)}`;
    // Only Temporal remembers a key, so a request that has one is a run from the start.
    const handle = await client.start(operation, request as never, { key, inline: keyed ? 0 : 1 }).catch(refusalOf);
    if (!('id' in handle)) return handle;
    if (!handle.durable) {
      const failed = (error: unknown): never => {
        throw (error instanceof OperationFailedError && thrown.get(key)) || error;
      };
      return (await handle.result().catch(failed)).value as Answer;
    }
    const run =
      keyed || shared.rateLimit ? await afterFirstAttempt(client, handle.id).catch(() => undefined) : undefined;
    if (run?.state === 'succeeded') return run.value as Answer;
    if (run?.error && !run.deadLetterId) throw thrown.get(key) ?? reviveError(run.error);
    return plain(202, { status: 'pending', poll }, { location: poll });
  };
  return {
    operation,
    pollPath,
    handler: (client) =>
      serving(async (request) => {
        const given = request.headers['idempotency-key']?.toString().replace(/^"(.*)"$/, '$1');
        if (given === '' || (given?.length ?? 0) > KEY_LENGTH)
          return plain(400, { error: `Idempotency-Key must be 1 to ${KEY_LENGTH} characters` });
        const publicKey = given ?? randomUUID();
        const who = await callerOf(request);
        thrown.set(keyOf(who, publicKey), undefined);
        return attempt(client, keep(request, who), publicKey, given !== undefined).finally(() =>
          thrown.delete(keyOf(who, publicKey)),
        );
      }),
    poll: (client) =>
      serving(async (request) => {
        const key = fieldOf(request.query, 'key');
        if (typeof key !== 'string' || key === '' || key.length > KEY_LENGTH)
          return plain(400, { error: 'give the key, once' });
        return client
          .status(runIdOf(operation.name, keyOf(await callerOf(request), key)))
          .then(({ state, attempts, nextAttemptAt, value, reason, deadLetterId }) => {
            if (state === 'succeeded') return plain(200, { status: state, response: value });
            if (state === 'failed') return plain(200, { status: deadLetterId ? 'parked' : state, reason });
            return plain(202, { status: 'pending', attempts: attempts.length, nextAttemptAt });
          }, refusalOf);
      }),
  };
}
