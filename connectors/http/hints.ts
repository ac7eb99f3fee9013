// What an answer, or the lack of one, says about trying again.
import { causeChain, type ErrorHints, fieldOf } from '../../policy/error-classes';

export const RETRIED_STATUSES = [408, 425, 429, 500, 502, 503, 504];
/** Server errors that say that the request was not acted on. */
const DECLINED_STATUSES = [501, 503, 505];
const NEVER_SENT = /^(ENOTFOUND|EAI_AGAIN|ECONNREFUSED|EADDRNOTAVAIL|UND_ERR_CONNECT_TIMEOUT)$/;
const NEVER_WORKS = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY|^ERR_SSL_WRONG_VERSION|^UND_ERR_(INVALID_ARG|NOT_SUPPORTED)$/;
const DATE_FORMS = [
  /^[A-Z][a-z]{2}, \d\d [A-Z][a-z]{2} \d{4} \d\d:\d\d:\d\d GMT$/,
  /^[A-Z][a-z]+day, \d\d-[A-Z][a-z]{2}-\d\d \d\d:\d\d:\d\d GMT$/,
  /^[A-Z][a-z]{2} [A-Z][a-z]{2} [ \d]\d \d\d:\d\d:\d\d \d{4}$/,
];

/** `undefined` for zero, a past date or junk, which leave the wait to the policy. */
function retryAfterMs(header: string | null): number | undefined {
  const text = header?.trim() ?? '';
  let waitMs = NaN;
  if (/^\d+(\.\d+)?$/.test(text)) waitMs = Math.ceil(Number(text) * 1000);
  // Date.parse alone reads almost anything as a date, and the third form as local time.
  else if (DATE_FORMS.some((form) => form.test(text)))
    waitMs = Date.parse(text.replace(/(?: GMT)?$/, ' GMT')) - Date.now();
  return waitMs > 0 ? waitMs : undefined;
}

export interface Sent {
  url: URL;
  /** It only reads, so nothing can have happened twice. */
  safe: boolean;
  keyed: boolean;
}

export function hintsForStatus({ status, headers }: Response, { safe, keyed }: Sent): ErrorHints {
  const stillRunning = status === 409 && keyed;
  const advice = headers.get('stripe-should-retry');
  const mayHaveActed = stillRunning || (status >= 500 && !DECLINED_STATUSES.includes(status));
  return {
    retryable: advice === 'true' || (advice !== 'false' && (stillRunning || RETRIED_STATUSES.includes(status))),
    retryAfter: retryAfterMs(headers.get('retry-after')),
    outcome: mayHaveActed && !safe ? 'unknown' : undefined,
  };
}

/** The reason lies in a cause, or where several addresses were tried, in that cause's `errors`. */
function rootOf(error: unknown): unknown {
  const links = causeChain(error).flatMap((link) => [fieldOf(link, 'errors') ?? [], link].flat());
  return links.find((link) => typeof fieldOf(link, 'code') === 'string') ?? links.at(-1);
}

/** A failure to reach another host or port means that the first one answered, with a redirect. */
function wasRedirected(root: unknown, url: URL): boolean {
  const [hostname, port] = [fieldOf(root, 'hostname'), fieldOf(root, 'port')];
  const ownPort = Number(url.port || (url.protocol === 'https:' ? 443 : 80));
  return (hostname !== undefined && hostname !== url.hostname) || (port !== undefined && port !== ownPort);
}

export function hintsForSilence(error: unknown, { url, safe }: Sent): ErrorHints & { code: string; root: unknown } {
  const root = rootOf(error);
  const given = fieldOf(root, 'code');
  const code = typeof given === 'string' ? given : String(fieldOf(root, 'name') ?? 'Error');
  const hopeless = NEVER_WORKS.test(code) || /^(bad port|unknown scheme)$/.test(String(fieldOf(root, 'message')));
  const unsent = hopeless || NEVER_SENT.test(code) || fieldOf(root, 'syscall') === 'connect';
  const mayHaveActed = !unsent || wasRedirected(root, url);
  return {
    code,
    root,
    retryable: !hopeless && code !== 'AbortError',
    outcome: mayHaveActed && !safe ? 'unknown' : undefined,
  };
}
