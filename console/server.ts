import type { IncomingMessage, ServerResponse } from 'node:http';
import { ConfigurationError, type DoggedClient } from '../client';
import { isLoopback } from './guard';
import type { Allow } from './permission';
import { checkBasePath, consoleRoutes, withoutBase } from './routes';

/**
 * The argument of `startConsole`.
 *
 * @example
 * await startConsole({ client, port: 8244, readOnly: true });
 */
export interface ConsoleOptions {
  client: DoggedClient;
  /**
   * 0 takes any free port.
   *
   * @default 8244
   */
  port?: number;
  /**
   * Any address but loopback needs a token.
   *
   * @default 127.0.0.1
   */
  host?: string;
  /**
   * At least 16 characters.
   *
   * @default DOGGED_CONSOLE_TOKEN
   */
  token?: string;
  /**
   * Allows no change.
   *
   * @default false
   */
  readOnly?: boolean;
  /**
   * Asked before every change, and by the page for what to offer. An approval needs `userHeader`.
   *
   * @default every visitor may make every change
   */
  allow?: Allow;
  /**
   * Where it is served, such as `/ops/dogged`.
   *
   * @default the root
   */
  basePath?: string;
  /**
   * The header in which a proxy names the visitor, for the audit. A request without it gets 401.
   *
   * @default none, and the page asks for a name
   */
  userHeader?: string;
}

/**
 * A running console.
 *
 * @example
 * console.log((await startConsole({ client })).url);
 */
export interface DoggedConsole {
  url: string;
  stop(): Promise<void>;
}

/**
 * The argument of `consoleHandler`.
 *
 * @example
 * await consoleHandler({ client, readOnly: true, user: (request) => signedInName(request) });
 */
export interface ConsoleHandlerOptions<Request extends IncomingMessage = IncomingMessage> extends Pick<
  ConsoleOptions,
  'client' | 'readOnly' | 'basePath'
> {
  /** The visitor's name, for the audit. Nothing is a 401. */
  user(request: Request): string | null | undefined | Promise<string | null | undefined>;
  /**
   * Asked before every change, and by the page for what to offer.
   *
   * @default every visitor with a name may make every change
   */
  allow?: Allow<Request>;
}

/**
 * For `http.createServer`, or `app.use` in Express.
 *
 * @example
 * app.use('/ops/dogged', await consoleHandler({ client, user: signedInName }));
 */
export type ConsoleHandler = (request: IncomingMessage, response: ServerResponse) => void;

const LEAST_TOKEN_LENGTH = 16;

/** Node reads a header's bytes as Latin-1. One that comes twice may be the visitor's own beside the proxy's. */
function nameIn(header: string): (request: IncomingMessage) => string | undefined {
  if (!/^[\w-]+$/.test(header))
    throw new ConfigurationError(`the user header is ${JSON.stringify(header)}; it must be a header's name`);
  return ({ headersDistinct }) => {
    const [name, another] = headersDistinct[header.toLowerCase()] ?? [];
    return name === undefined || another !== undefined ? undefined : Buffer.from(name, 'latin1').toString();
  };
}

export async function consoleHandler<Request extends IncomingMessage>(
  options: ConsoleHandlerOptions<Request>,
): Promise<ConsoleHandler> {
  const { client, user, readOnly } = options;
  // Express hands the console its own request, which is of the caller's type.
  const allow = options.allow as Allow | undefined;
  const basePath = checkBasePath(options.basePath);
  if (typeof user !== 'function')
    throw new ConfigurationError("consoleHandler needs user(request), which gives the visitor's name");
  const server = consoleRoutes({ client, user, readOnly, allow, mounted: true });
  await server.ready();
  return (request: IncomingMessage & { originalUrl?: string }, response) => {
    request.originalUrl ??= request.url;
    request.url = withoutBase(request.url ?? '/', basePath);
    server.routing(request, response);
  };
}

export async function startConsole(options: ConsoleOptions): Promise<DoggedConsole> {
  const {
    client,
    port = 8244,
    host = '127.0.0.1',
    token = process.env.DOGGED_CONSOLE_TOKEN || undefined,
    readOnly,
    allow,
    basePath,
    userHeader,
  } = options;
  if (token === undefined ? !isLoopback(host) : !new RegExp(`^[!-~]{${LEAST_TOKEN_LENGTH},}$`).test(token)) {
    throw new ConfigurationError(
      `the console on ${host} needs a token of at least ${LEAST_TOKEN_LENGTH} ASCII characters, with no spaces; set DOGGED_CONSOLE_TOKEN`,
    );
  }
  const server = consoleRoutes({
    client,
    token,
    readOnly,
    allow,
    basePath,
    user: userHeader === undefined ? undefined : nameIn(userHeader),
  });
  const url = await server.listen({ port, host }).catch((cause: NodeJS.ErrnoException) => {
    throw cause.code === 'EADDRINUSE'
      ? new ConfigurationError(`the console's port ${port} is taken; give another`, { cause })
      : cause;
  });
  return { url: url + checkBasePath(basePath), stop: () => server.close() };
}
