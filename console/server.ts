import { readdirSync, readFileSync } from 'node:fs';
import { dirname, extname, join } from 'node:path';
import Fastify from 'fastify';
import { ConfigurationError, type DoggedClient } from '../client';
import { addChanges } from './changes';
import { guard, isLoopback } from './guard';
import { addViews } from './views';

/** The argument of `startConsole`. */
export interface ConsoleOptions {
  client: DoggedClient;
  /** Default 8244; 0 takes any free port. */
  port?: number;
  /** Default `127.0.0.1`. Any address but loopback needs a token. */
  host?: string;
  /** At least 16 characters. Default `DOGGED_CONSOLE_TOKEN`. */
  token?: string;
  /** Allows no redrive or discard. Default `false`. */
  readOnly?: boolean;
}

/** A running console. */
export interface DoggedConsole {
  url: string;
  stop(): Promise<void>;
}

/** An input of 1 MiB, indented, and escaped inside the request's JSON. */
const BODY_BYTES = 4 * 1024 * 1024;
const LEAST_TOKEN_LENGTH = 16;
const PAGES = ['/', '/letters', '/letter', '/bulk'];
const TYPES: Record<string, string> = {
  '.html': 'text/html',
  '.js': 'text/javascript',
  '.css': 'text/css',
  '.svg': 'image/svg+xml',
};
const STATUSES: Record<string, number> = {
  ConfigurationError: 400,
  InvalidInputError: 400,
  DeadLetterError: 409,
  TemporalUnreachableError: 503,
  NoWorkerError: 503,
};

export async function startConsole(options: ConsoleOptions): Promise<DoggedConsole> {
  const {
    client,
    port = 8244,
    host = '127.0.0.1',
    token = process.env.DOGGED_CONSOLE_TOKEN || undefined,
    readOnly = false,
  } = options;
  if (token === undefined ? !isLoopback(host) : !new RegExp(`^[!-~]{${LEAST_TOKEN_LENGTH},}$`).test(token)) {
    throw new ConfigurationError(
      `the console on ${host} needs a token of at least ${LEAST_TOKEN_LENGTH} ASCII characters, with no spaces; set DOGGED_CONSOLE_TOKEN`,
    );
  }
  const server = Fastify({ bodyLimit: BODY_BYTES, forceCloseConnections: true });
  // A form on another site can post plain text, but not JSON.
  server.removeContentTypeParser('text/plain');
  server.addHook('onRequest', guard(token));
  server.setErrorHandler((error: Error & { code?: string; statusCode?: number }, _request, reply) =>
    reply
      .code(error.code === 'not-found' ? 404 : (STATUSES[error.name] ?? error.statusCode ?? 500))
      .send({ error: error.message, code: error.name === 'DeadLetterError' ? error.code : undefined }),
  );
  const folder = join(dirname(require.resolve('dogged/package.json')), 'dist', 'console', 'page');
  for (const name of readdirSync(folder)) {
    const type = TYPES[extname(name)];
    const content = type && readFileSync(join(folder, name));
    for (const path of !content ? [] : name === 'index.html' ? PAGES : [`/page/${name}`]) {
      server.get(path, (_request, reply) => reply.type(`${type}; charset=utf-8`).send(content));
    }
  }
  addViews(server, client, readOnly);
  addChanges(server, client, readOnly);
  const url = await server.listen({ port, host }).catch((cause: NodeJS.ErrnoException) => {
    throw cause.code === 'EADDRINUSE'
      ? new ConfigurationError(`the console's port ${port} is taken; give another`, { cause })
      : cause;
  });
  return { url, stop: () => server.close() };
}
