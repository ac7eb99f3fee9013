// Who may talk to the console. It sets no cookie, but a sign-in in front of it may, so no request is trusted for that alone.
import { hash, timingSafeEqual } from 'node:crypto';
import type { IncomingMessage } from 'node:http';
import type { FastifyReply, FastifyRequest } from 'fastify';

const HEADERS = {
  'content-security-policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'x-content-type-options': 'nosniff',
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'same-origin',
  'cache-control': 'no-store',
};

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

export interface Entry {
  token?: string;
  /** Names the visitor. Without a name there is no entry. */
  user?(request: IncomingMessage): string | null | undefined | Promise<string | null | undefined>;
  /** It is part of someone else's server, under that server's host names. */
  mounted?: boolean;
}

const LONGEST_NAME = 200;
const visitors = new WeakMap<FastifyRequest, string>();

export function visitorOf(request: FastifyRequest): string | undefined {
  return visitors.get(request);
}

/** Browsers send `sec-fetch-site` only to HTTPS and to localhost. Elsewhere the origin must be the host that was asked. */
function isFromAnotherSite({ headers }: FastifyRequest, { token, user, mounted }: Entry): boolean {
  const { host, origin, 'sec-fetch-site': site, 'x-forwarded-host': forwarded } = headers;
  if (/^(cross|same)-site$/.test(String(site))) return true;
  // Another site's page cannot know a token that the visitor has typed.
  if (origin === undefined || (token !== undefined && !user)) return false;
  if (site === 'same-origin') return false;
  // Where the server around it allows any origin, a page could set the forwarded host itself.
  const hosts = [host, mounted ? undefined : forwarded];
  return !hosts.includes(origin.replace(/^https?:\/\//, ''));
}

function objection(request: FastifyRequest, entry: Entry): [number, string] | undefined {
  const { host = '', authorization = '' } = request.headers;
  const { token, user, mounted } = entry;
  // After DNS rebinding another site's page is same-origin, and only the name that it asks for gives it away.
  if (!mounted && token === undefined && !isLoopback(host.replace(/:\d+$/, '')))
    return [403, 'the console answers only to localhost unless it has a token'];
  // By the route that matched, since a URL has many spellings.
  const isApi = request.routeOptions.url?.startsWith('/api/');
  if (isApi && isFromAnotherSite(request, entry)) return [403, 'requests from other sites are refused'];
  const digest = (text: string): Buffer => hash('sha256', text, 'buffer');
  // The page itself asks for the token, unless a proxy is to send it.
  if ((isApi || user) && token !== undefined && !timingSafeEqual(digest(authorization), digest(`Bearer ${token}`)))
    return [401, "give the console's token"];
  return undefined;
}

export function guard(entry: Entry): (request: FastifyRequest, reply: FastifyReply) => Promise<unknown> {
  return async (request, reply) => {
    reply.headers(HEADERS);
    const [status, error] = objection(request, entry) ?? [];
    if (status) return reply.code(status).send({ error });
    if (!entry.user) return undefined;
    const name = await entry.user(request.raw);
    if (typeof name !== 'string' || name.trim() === '')
      return reply.code(401).send({ error: 'sign in first', code: 'no-name' });
    return void visitors.set(request, name.trim().slice(0, LONGEST_NAME));
  };
}
