import { messageOf } from '../../core/format/errors/error-record';
import { clip } from '../../core/format/values/limits';
import { formatMs } from '../../core/policy/duration';
import { unsendable, withFreshBody } from './body';
import { HttpError, NetworkError } from './errors';
import { hintsForSilence, hintsForStatus, type Sent } from './hints';
import { nextHop, type Hop } from './redirects';
import { masked, secretsOf } from './secrets';
import { asOnlyWriteOfItsKey } from './shared-key';

/**
 * The part of an attempt's context that `request` uses.
 *
 * @example
 * await request(url, { method: 'POST' }, { idempotencyKey: context.keyFor('customer'), signal: context.signal });
 */
export interface RequestContext {
  idempotencyKey?: string;
  signal?: AbortSignal;
}

const BODY_LENGTH = 4096;
const ERROR_BODY_WITHIN_MS = 2000;

/** `fetch` quotes a bad URL or header in its error, secret and all, so these are checked first. */
function prepare(target: string | URL, init: RequestInit): { url: URL; headers: Headers } {
  if (!URL.canParse(String(target))) throw unsendable('its URL is not valid');
  const url = new URL(target);
  if (url.username || url.password) throw unsendable('its URL holds a login; use an Authorization header');
  try {
    const headers = new Headers(init.headers);
    new Request(url.origin, { method: init.method, body: init.body == null ? undefined : '' });
    return { url, headers };
  } catch {
    throw unsendable('its scheme, its method or a header is not valid, or it is a GET with a body');
  }
}

/** The status has already decided the error, so a body that is huge, stalls or breaks off is simply cut. */
async function errorBodyOf({ body }: Response, secrets: string[]): Promise<string> {
  const reader = (body as ReadableStream<Uint8Array> | null)?.getReader();
  if (!reader) return '';
  const stop = (): void => void reader.cancel().catch(() => undefined);
  const timer = setTimeout(stop, ERROR_BODY_WITHIN_MS);
  const decoder = new TextDecoder();
  let text = '';
  while (text.length < 4 * BODY_LENGTH) {
    const chunk = await reader.read().catch(() => undefined);
    if (!chunk || chunk.done) break;
    text += decoder.decode(chunk.value, { stream: true });
  }
  clearTimeout(timer);
  stop();
  text = masked(text, secrets);
  // A cut may have left the first part of a secret.
  for (const secret of secrets) {
    const at = text.lastIndexOf(secret.slice(0, 4));
    if (at >= 0 && secret.startsWith(text.slice(at))) text = text.slice(0, at);
  }
  return clip(text, BODY_LENGTH);
}

/** The same response, but a failure while its body is read carries hints too. */
function guarded(response: Response, redirected: boolean, explain: (error: unknown) => unknown): Response {
  const reader = (response.body as ReadableStream<Uint8Array> | null)?.getReader();
  if (!reader) return Object.defineProperty(response, 'redirected', { value: redirected });
  const body = new ReadableStream<Uint8Array>({
    pull: (controller) =>
      reader.read().then(
        (chunk) => (chunk.done ? controller.close() : controller.enqueue(chunk.value)),
        (error: unknown) => controller.error(explain(error)),
      ),
    cancel: (reason) => reader.cancel(reason),
  });
  return Object.defineProperties(new Response(body, response), {
    url: { value: response.url },
    redirected: { value: redirected },
  });
}

async function exchange(
  url: URL,
  headers: Headers,
  init: RequestInit,
  sent: Sent,
  attempt?: AbortSignal,
): Promise<Response> {
  const name = `${init.method?.toUpperCase() ?? 'GET'} ${url.origin}`;
  const explain =
    (what: string) =>
    (error: unknown): unknown => {
      if (attempt?.aborted) return attempt.reason;
      const { code, root, ...hints } = hintsForSilence(error, sent);
      return new NetworkError(
        `${name} ${what}: ${masked(messageOf(root), secretsOf(url, headers)) || code}`,
        code,
        hints,
      );
    };
  const signal = attempt && init.signal ? AbortSignal.any([attempt, init.signal]) : (attempt ?? init.signal);
  const follows = (init.redirect ?? 'follow') === 'follow';
  const redirect = follows ? 'manual' : init.redirect;
  const fetchAt = async (hop: Hop): Promise<Response> => {
    const answer = await fetch(hop.url, { ...init, headers: hop.headers, signal, redirect }).catch((error: unknown) =>
      Promise.reject(explain('failed')(error)),
    );
    const next = follows ? await nextHop(answer, hop, init, sent.safe) : undefined;
    if (next) return fetchAt(next);
    return answer.status < 400 ? guarded(answer, hop.count > 0, explain('broke off in its answer')) : answer;
  };
  const response = await fetchAt({ url, headers, count: 0 });
  if (response.status < 400) return response;

  const body = await errorBodyOf(response, secretsOf(url, headers));
  const hints = hintsForStatus(response, sent);
  const wait = hints.retryAfter
    ? ` with Retry-After ${formatMs(Math.min(hints.retryAfter, Number.MAX_SAFE_INTEGER))}`
    : '';
  const excerpt = clip(body.replace(/\s+/g, ' ').trim(), 300);
  throw new HttpError(
    `${name} answered ${response.status}${wait}${excerpt && `: ${excerpt}`}`,
    response.status,
    body,
    hints,
  );
}

/** `safe` says that the request only reads, whatever its method. */
export async function send(
  target: string | URL,
  init: RequestInit,
  context: RequestContext,
  safe: boolean,
): Promise<Response> {
  const { url, headers } = prepare(target, init);
  const { idempotencyKey, signal } = context;
  if (idempotencyKey && !headers.has('idempotency-key')) headers.set('idempotency-key', idempotencyKey);
  const key = headers.get('idempotency-key');
  const go = (): Promise<Response> => exchange(url, headers, init, { safe, keyed: key !== null }, signal);
  return key && !safe ? asOnlyWriteOfItsKey({ url, init, key }, context, go) : go();
}

/**
 * `fetch` with the attempt's idempotency key and signal. Throws `HttpError` or `NetworkError`, with retry hints. A second,
 * different write under one key is refused before it is sent.
 *
 * @example
 * run: async (order, context) => (await request(url, { method: 'POST', body: JSON.stringify(order) }, context)).json()
 */
export async function request(
  target: string | URL | Request,
  given: RequestInit = {},
  context: RequestContext = {},
): Promise<Response> {
  const [url, init] = await withFreshBody(target, given);
  return send(url, init, context, /^(GET|HEAD|OPTIONS)$/i.test(init.method ?? 'GET'));
}
