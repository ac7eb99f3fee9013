// What a reply with status 200 really says.
import { z } from 'zod';
import { clip } from '../../core/format/values/limits';
import { isPlainObject } from '../../core/format/values/stored-value';
import { fieldOf } from '../../core/policy/error-classes';
import { type GraphQLProblem, GraphQLResponseError, PartialDataError, ThrottledError, UserErrorsError } from './errors';

export interface Asked {
  name: string;
  mutation: boolean;
  partial?: boolean;
  mask(text: string): string;
  /** The wait that the reply's headers ask for, should it be throttled. */
  retryAfterMs?: number;
}

const MOST_PROBLEMS = 20;
const THROTTLED = /^(THROTTLED|RATE_LIMIT(ED)?)$/i;
const MAY_PASS = /^(THROTTLED|RATE_LIMIT(ED)?|INTERNAL(_SERVER)?_ERROR|INTERNAL|(SERVICE_)?UNAVAILABLE|TIMEOUT)$/i;
const Cost = z.object({
  requestedQueryCost: z.number(),
  throttleStatus: z.object({
    currentlyAvailable: z.number(),
    restoreRate: z.number().positive(),
    maximumAvailable: z.number().optional(),
  }),
});

/** Most servers give `extensions.code`. GitHub gives `type`, and others `errorType`, in the entry or its extensions. */
function codeOf(entry: unknown): string | undefined {
  const extensions = fieldOf(entry, 'extensions');
  const beside = ['type', 'code', 'errorType'].map((field) => fieldOf(entry, field));
  const inside = ['type', 'errorType'].map((field) => fieldOf(extensions, field));
  return [fieldOf(extensions, 'code'), ...beside, ...inside].find((code) => typeof code === 'string');
}

function problemsOf(given: unknown, { mask }: Asked): GraphQLProblem[] {
  return [given ?? []]
    .flat()
    .slice(0, MOST_PROBLEMS)
    .map((entry: unknown) => {
      const path = fieldOf(entry, 'path') ?? fieldOf(entry, 'field');
      return {
        message: clip(mask(String(fieldOf(entry, 'message') ?? JSON.stringify(entry))), 300),
        code: codeOf(entry),
        path: Array.isArray(path) ? (path as GraphQLProblem['path']) : undefined,
      };
    });
}

function inWords({ name }: Asked, problems: GraphQLProblem[]): string {
  const words = problems
    .slice(0, 3)
    .map(({ message, path }) => (path?.length ? `${path.join('.')}: ${message}` : message));
  return `${name}: ${words.join('; ') || 'the reply holds no data'}`;
}

function throttled(asked: Asked, errors: GraphQLProblem[], cost: unknown): ThrottledError {
  const { requestedQueryCost: wanted = 0, throttleStatus: budget } = Cost.safeParse(cost).data ?? {};
  const waitMs = budget ? Math.ceil(((wanted - budget.currentlyAvailable) / budget.restoreRate) * 1000) : 0;
  const hints = {
    retryable: wanted <= (budget?.maximumAvailable ?? Infinity),
    retryAfter: waitMs > 0 ? waitMs : asked.retryAfterMs,
  };
  return new ThrottledError(inWords(asked, errors), hints, errors);
}

/** The reply's data, or the typed error that it amounts to. */
export function dataOf(reply: unknown, asked: Asked): unknown {
  const data = fieldOf(reply, 'data');
  const errors = problemsOf(fieldOf(reply, 'errors'), asked);
  if (data == null && errors.some(({ code }) => THROTTLED.test(code ?? ''))) {
    throw throttled(asked, errors, fieldOf(fieldOf(reply, 'extensions'), 'cost'));
  }
  if (data == null || (errors.length > 0 && !asked.partial)) {
    // With errors and no `data` field at all, the server refused the request before running any of it.
    const began = data !== undefined || errors.length === 0;
    const retryable = errors.every(({ code }) => (code === undefined ? began : MAY_PASS.test(code)));
    const hints = { retryable, outcome: asked.mutation && (began || retryable) ? ('unknown' as const) : undefined };
    const someCame = isPlainObject(data) && Object.values(data).some((field) => field !== null);
    throw new (someCame ? PartialDataError : GraphQLResponseError)(inWords(asked, errors), hints, errors, data);
  }
  const results = asked.mutation && isPlainObject(data) ? Object.values(data) : [];
  const lists = results
    .filter(isPlainObject)
    .flatMap((result) => Object.entries(result).filter(([field]) => /^(\w+U|u)serErrors$/.test(field)));
  const refused = problemsOf(
    lists.flatMap(([, list]) => list ?? []),
    asked,
  );
  // Of several mutations in one document, the others may have been carried out.
  const outcome = results.length > 1 ? 'unknown' : undefined;
  if (refused.length > 0)
    throw new UserErrorsError(inWords(asked, refused), { retryable: false, outcome }, refused, data);
  return data;
}
