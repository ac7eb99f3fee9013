// The console as one request handler, for a server of its own or someone else's.
import { readdirSync, readFileSync } from 'node:fs';
import type { IncomingMessage } from 'node:http';
import { dirname, extname, join } from 'node:path';
import { Readable } from 'node:stream';
import Fastify, { type FastifyInstance } from 'fastify';
import { ConfigurationError, connectionOf, type DoggedClient } from '../client';

import { changeRoutes } from './changes';
import { type Entry, guard } from './guard';
import { addLetterChanges } from './letter-changes';
import type { Allow, Rules } from './permission';
import { addRunChanges } from './run-changes';
import { addRunViews } from './run-views';
import { addViews } from './views';

export interface Served extends Entry {
  client: DoggedClient;
  readOnly?: boolean;
  allow?: Allow;
  basePath?: string;
}

/** An input of 1 MiB, indented, and escaped inside the request's JSON. */
const BODY_BYTES = 4 * 1024 * 1024;
const PAGES = ['/', '/letters', '/letter', '/bulk', '/bulks', '/runs', '/run', '/find', '/outcomes'];
const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};
const STATUSES: Record<string, number> = {
  ConfigurationError: 400,
  InvalidInputError: 400,
  RunNotFoundError: 404,
  DeadLetterError: 409,
  TemporalUnreachableError: 503,
  NoWorkerError: 503,
  UndecidedError: 503,
};

/** With no slash at its end. */
export function checkBasePath(basePath = ''): string {
  if (typeof basePath === 'string' && /^(\/[\w.~@-]+)*\/?$/.test(basePath)) return basePath.replace(/\/$/, '');
  throw new ConfigurationError(
    `the console's base path is ${JSON.stringify(basePath)}; it must be a path such as /ops/dogged`,
  );
}

/** Express and some proxies take the prefix off, and others leave it on. */
export function withoutBase(url: string, basePath: string): string {
  const rest = url.slice(basePath.length);
  return url.startsWith(basePath) && /^([/?]|$)/.test(rest) ? rest.replace(/^\/?/, '/') : url;
}

function addPages(server: FastifyInstance): void {
  const folder = join(dirname(require.resolve('dogged/package.json')), 'dist', 'console', 'page');
  for (const name of readdirSync(folder).filter((each) => extname(each) in TYPES)) {
    const [type, content] = [TYPES[extname(name)], readFileSync(join(folder, name))];
    for (const path of name === 'index.html' ? PAGES : [`/page/${name}`]) {
      server.get(path, ({ originalUrl }, reply) => {
        // Every link of the page is relative, so its first screen must end in a slash.
        const [, last, query] = /([^/?]*)(\?.*)?$/s.exec(originalUrl.replace(/^[^?]*\//, '')) ?? [];
        if (path === '/' && last) return reply.redirect(`./${last}/${query ?? ''}`);
        return reply.type(`${type}; charset=utf-8`).send(content);
      });
    }
  }
}

export function consoleRoutes({ client, readOnly = false, allow, basePath, ...entry }: Served): FastifyInstance {
  if (allow !== undefined && typeof allow !== 'function')
    throw new ConfigurationError("the console's allow must be a function of the request and the change");
  const rules: Rules = { readOnly, allow, logger: connectionOf(client).settings.logger };
  const base = checkBasePath(basePath);
  const server = Fastify({
    bodyLimit: BODY_BYTES,
    forceCloseConnections: true,
    rewriteUrl: entry.mounted ? undefined : ({ url = '/' }) => withoutBase(url, base),
  });
  // A form on another site can post plain text, but not JSON.
  server.removeContentTypeParser('text/plain');
  server.addHook('onRequest', guard(entry));
  server.addHook('preParsing', async ({ raw, headers }, _reply, stream) => {
    // Middleware such as express.json() may have read the body already.
    const { body } = raw as IncomingMessage & { body?: unknown };
    if (!raw.readableEnded || body === undefined) return stream;
    const text = typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
    return Object.assign(Readable.from([Buffer.from(text)]), {
      receivedEncodedLength: Number(headers['content-length']),
    });
  });
  server.setErrorHandler((error: Error & { code?: string; statusCode?: number }, _request, reply) =>
    reply
      .code(error.code === 'not-found' ? 404 : (STATUSES[error.name] ?? error.statusCode ?? 500))
      .send({ error: error.message, code: error.name === 'DeadLetterError' ? error.code : undefined }),
  );
  addPages(server);
  addViews(server, client, rules);
  addRunViews(server, client);
  const routes = changeRoutes(server, client, rules);
  addLetterChanges(routes);
  addRunChanges(routes);
  return server;
}
