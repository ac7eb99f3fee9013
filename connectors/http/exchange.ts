// A request and its answer as plain data, so that a handler can run again with no socket behind it.
import { z } from 'zod';
import type { AttemptContext } from '../../core/operation/context';
import { checkSchema, parseWith, type Schema } from '../../core/operation/input/schema';
import { fieldOf } from '../../core/policy/error-classes';
import { RETRIED_STATUSES } from '../../core/policy/http-status';
import { HttpError } from './errors';

/**
 * What is kept of a request.
 *
 * @example
 * const echo: RouteHandler = ({ params, query, body }, reply) => reply.send({ params, query, body });
 */
export interface KeptRequest<Body = unknown> {
  method: string;
  path: string;
  params: Record<string, unknown>;
  query: Record<string, unknown>;
  body: Body;
  /** Only those on the route's list, in lower case. */
  headers: Record<string, string>;
  /** What the route's `caller` gave. */
  caller?: string;
}

/**
 * The calls that Express's `res` and Fastify's `reply` are most often given.
 *
 * @example
 * const created: RouteHandler = (_request, reply) => reply.status(201).header('location', '/orders/42').end();
 */
export interface HandlerReply {
  status(code: number): HandlerReply;
  code(code: number): HandlerReply;
  header(name: string, value: string): HandlerReply;
  set(name: string, value: string): HandlerReply;
  json(body: unknown): HandlerReply;
  send(body?: unknown): HandlerReply;
  end(): HandlerReply;
}

/**
 * Answers through `reply`, or returns the body.
 *
 * @example
 * const handler: RouteHandler<Order> = async ({ body }, reply, context) => reply.send(await bank.charge(body, context));
 */
export type RouteHandler<Body = unknown> = (
  request: KeptRequest<Body>,
  reply: HandlerReply,
  context: AttemptContext,
) => unknown;

export interface Answer {
  status: number;
  headers: Record<string, string>;
  body?: unknown;
}

/** Only zod 4's own schemas can be a part of another. */
function asZod(schema: Schema): z.ZodType {
  if (fieldOf(schema, '_zod')) return schema as z.ZodType;
  return z
    .unknown()
    .optional()
    .transform(async (value, context) => {
      const parsed = await parseWith(schema, value);
      if (parsed.success) return parsed.data;
      for (const { path, message, expected } of parsed.error.issues)
        context.addIssue({ code: 'custom', path, message, expected });
      return z.NEVER;
    });
}

export function requestSchema(given: Schema = z.unknown().optional()): z.ZodType<KeptRequest, KeptRequest> {
  checkSchema('body', given);
  const body = asZod(given);
  const fields = z.record(z.string(), z.unknown());
  const headers = z.record(z.string(), z.string());
  return z.object({
    method: z.string(),
    path: z.string(),
    params: fields,
    query: fields,
    body,
    headers,
    caller: z.string().optional(),
  });
}

/** Runs the handler. An answer that asks to be retried is thrown, and an error that blames the caller is final. */
export async function answerOf(
  handler: RouteHandler<never>,
  request: KeptRequest,
  context: AttemptContext,
): Promise<Answer> {
  const answer: Answer = { status: 200, headers: {} };
  const put = (fields: Partial<Answer>): HandlerReply => (Object.assign(answer, fields), reply);
  const status = (code: number): HandlerReply => put({ status: code });
  const header = (name: string, value: string): HandlerReply =>
    put({ headers: { ...answer.headers, [name.toLowerCase()]: value } });
  const reply: HandlerReply = {
    status,
    code: status,
    header,
    set: header,
    json: (body) => header('content-type', 'application/json; charset=utf-8').send(JSON.stringify(body)),
    send: (body) => put({ body }),
    end: () => reply,
  };
  try {
    const returned = await handler(request as KeptRequest<never>, reply, context);
    if (returned !== undefined && returned !== reply) answer.body = returned;
  } catch (error) {
    const code = Number(fieldOf(error, 'status') ?? fieldOf(error, 'statusCode'));
    const callersFault =
      (code >= 400 && code < 500 && !RETRIED_STATUSES.includes(code)) || fieldOf(error, 'name') === 'ZodError';
    if (callersFault && fieldOf(error, 'retryable') === undefined) Reflect.set(error as object, 'retryable', false);
    throw error;
  }
  if (answer.status >= 500 && RETRIED_STATUSES.includes(answer.status)) {
    throw new HttpError(`the handler answered ${answer.status}`, answer.status, '');
  }
  return answer;
}
