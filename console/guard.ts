// Who may talk to the console. It sets no cookie, so a browser never vouches for a request by itself.
import { hash, timingSafeEqual } from 'node:crypto';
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

function objection({ headers, routeOptions }: FastifyRequest, token: string | undefined): [number, string] | undefined {
  const { host = '', origin, authorization = '' } = headers;
  // After DNS rebinding another site's page is same-origin, and only the name that it asks for gives it away.
  if (token === undefined && !isLoopback(host.replace(/:\d+$/, '')))
    return [403, 'the console answers only to localhost unless it has a token'];
  // By the route that matched, since a URL has many spellings.
  if (!routeOptions.url?.startsWith('/api/')) return undefined;
  const foreignOrigin = token === undefined && origin !== undefined && origin !== `http://${host}`;
  if (foreignOrigin || /^(cross|same)-site$/.test(String(headers['sec-fetch-site'])))
    return [403, 'requests from other sites are refused'];
  const digest = (text: string): Buffer => hash('sha256', text, 'buffer');
  if (token !== undefined && !timingSafeEqual(digest(authorization), digest(`Bearer ${token}`)))
    return [401, "give the console's token"];
  return undefined;
}

export function guard(token: string | undefined): (request: FastifyRequest, reply: FastifyReply) => Promise<unknown> {
  return async (request, reply) => {
    reply.headers(HEADERS);
    const [status, error] = objection(request, token) ?? [];
    return status && reply.code(status).send({ error });
  };
}
