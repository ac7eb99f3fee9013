// fetch follows a redirect even where that turns a write into a GET, and sends most headers on to any host.
import { maskUrls } from '../../core/format/errors/mask-urls';
import { HttpError } from './errors';
import { HARMLESS_HEADERS } from './secrets';

const REDIRECTS = [301, 302, 303, 307, 308];
const KEEPS_THE_METHOD = [307, 308];
const MOST_REDIRECTS = 20;

export interface Hop {
  url: URL;
  headers: Headers;
  /** Redirects followed so far. */
  count: number;
}

function whyNotToFollow(status: number, target: URL | undefined, hop: Hop, init: RequestInit): string | undefined {
  const method = init.method?.toUpperCase() ?? 'GET';
  const becomesGet = status === 303 ? !/^(GET|HEAD)$/.test(method) : method === 'POST';
  if (becomesGet && !KEEPS_THE_METHOD.includes(status)) return `following it would turn the ${method} into a GET`;
  if (!target || !/^https?:$/.test(target.protocol) || target.username || target.password)
    return 'that is not an HTTP URL without a login';
  if (Symbol.asyncIterator in Object(init.body)) return 'a stream cannot be sent twice';
  return hop.count >= MOST_REDIRECTS ? `that is more than ${MOST_REDIRECTS} redirects` : undefined;
}

/** Where the request goes next, if the response is a redirect. Throws `HttpError` for one that is not to be followed. */
export async function nextHop(
  response: Response,
  hop: Hop,
  init: RequestInit,
  safe: boolean,
): Promise<Hop | undefined> {
  const { status } = response;
  const location = response.headers.get('location');
  if (!REDIRECTS.includes(status) || location === null) return undefined;
  await response.body?.cancel().catch(() => undefined);
  const url = URL.canParse(location, hop.url.href) ? new URL(location, hop.url) : undefined;
  const objection = whyNotToFollow(status, url, hop, init);
  if (objection || !url) {
    const where = url ? maskUrls(url.origin + url.pathname) : 'a URL that is not valid';
    // A server may carry a write out, and then redirect to its result.
    const mayHaveActed = !safe && !KEEPS_THE_METHOD.includes(status);
    throw new HttpError(
      `${init.method?.toUpperCase() ?? 'GET'} ${hop.url.origin} answered ${status}, a redirect to ${where}; ${objection}`,
      status,
      '',
      { retryable: false, outcome: mayHaveActed ? 'unknown' : undefined },
    );
  }
  const sameOrigin = url.origin === hop.url.origin;
  const headers = new Headers([...hop.headers].filter(([name]) => sameOrigin || HARMLESS_HEADERS.test(name)));
  return { url, headers, count: hop.count + 1 };
}
