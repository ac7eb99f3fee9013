// Servers echo requests in their errors, and an error ends up in logs and in history.
import { LEAST_PATH_SECRET_LENGTH, MASK } from '../../core/format/errors/mask-urls';

/** Any other header may hold a secret. */
export const HARMLESS_HEADERS =
  /^(accept(-(charset|encoding|language))?|content-(type|length|encoding|language)|range|cache-control|user-agent|idempotency-key)$/;
const LEAST_SECRET_LENGTH = 4;

function partsOfHeader(name: string, value: string): string[] {
  const [scheme = '', credential = ''] = value.split(/\s+/);
  const login = /^basic$/i.test(scheme) ? Buffer.from(credential, 'base64').toString() : '';
  const cookies = name === 'cookie' ? value.split(';').map((cookie) => cookie.slice(cookie.indexOf('=') + 1)) : [];
  return [value, credential, login, login.slice(login.indexOf(':') + 1), ...cookies];
}

/** Every part of the request that may be a secret, in the spellings that a server might echo, longest first. */
export function secretsOf(url: URL, headers: Headers): string[] {
  const parts = [
    ...[...headers].flatMap(([name, value]) => (HARMLESS_HEADERS.test(name) ? [] : partsOfHeader(name, value))),
    ...url.searchParams.values(),
    ...url.search
      .slice(1)
      .split('&')
      .map((pair) => pair.slice(pair.indexOf('=') + 1)),
    ...url.pathname.split('/').filter((part) => part.length >= LEAST_PATH_SECRET_LENGTH),
  ].filter((part) => part.length >= LEAST_SECRET_LENGTH);
  const spellings = parts.flatMap((part) => [
    part,
    encodeURIComponent(part),
    JSON.stringify(part).slice(1, -1),
    part.replaceAll('/', '\\/'),
  ]);
  return [...new Set(spellings)].sort((a, b) => b.length - a.length);
}

export function masked(text: string, secrets: string[]): string {
  return secrets.reduce((rest, secret) => rest.replaceAll(secret, MASK), text);
}
