import { readFileSync } from 'node:fs';
import type { ClientInterceptors, ClientPlugin, TLSConfig } from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { messageOf } from '../../core/format/errors/error-record';
import type { RetryOverrides } from '../../core/operation/overrides';
import { ConfigurationError, refuse } from '../../core/policy/check-settings';
import { defaultLogger, type Logger } from '../../core/runtime/log';

/**
 * How to reach Temporal. `connect` and `startWorker` both take these.
 *
 * @example
 * await connect({ address: 'temporal.internal:7233', namespace: 'payments', taskQueue: 'shop' });
 */
export interface ConnectOptions {
  /**
   * @default `TEMPORAL_ADDRESS`, else `localhost:7233`
   */
  address?: string;
  /**
   * @default `TEMPORAL_NAMESPACE`, else `default`
   */
  namespace?: string;
  /**
   * @default `DOGGED_TASK_QUEUE`, else `dogged`
   */
  taskQueue?: string;
  /**
   * @default from `TEMPORAL_TLS` and `TEMPORAL_TLS_*`; on where there is an API key
   */
  tls?: TLSConfig | boolean;
  /**
   * @default TEMPORAL_API_KEY
   */
  apiKey?: string;
  /**
   * gRPC headers, added to those in `TEMPORAL_GRPC_META_*`.
   *
   * @default none
   */
  metadata?: Record<string, string>;
  /**
   * With a payload codec, the messages and stacks of failures are encoded too.
   *
   * @default Temporal's JSON, in the clear
   */
  dataConverter?: DataConverter;
  /** @default none */
  interceptors?: ClientInterceptors;
  /**
   * Temporal plugins, such as its OpenTelemetry one.
   *
   * @default none
   */
  plugins?: ClientPlugin[];
  /**
   * The Temporal UI, for links.
   *
   * @default `TEMPORAL_UI_URL`, else port 8233 for a server on `localhost:7233`
   */
  uiUrl?: string;
  /**
   * Changes to policies, by the operation's name.
   *
   * @default each operation's own policy
   */
  retry?: RetryOverrides;
  /**
   * Instances with `@retryable` methods. Their failures go on in workers elsewhere.
   *
   * @default none
   */
  operations?: readonly object[];
  /**
   * @default pino, on standard error
   */
  logger?: Logger;
}

export interface Settings extends Pick<
  ConnectOptions,
  'dataConverter' | 'interceptors' | 'plugins' | 'uiUrl' | 'retry'
> {
  server: Pick<ConnectOptions, 'tls' | 'apiKey' | 'metadata'> & { address: string };
  namespace: string;
  taskQueue: string;
  logger: Logger;
}

function variable(name: string): string | undefined {
  return process.env[name] || undefined;
}

function pem(name: string): Buffer | undefined {
  const [data, path] = [variable(`${name}_DATA`), variable(`${name}_PATH`)];
  if (data !== undefined) return Buffer.from(data);
  try {
    return path === undefined ? undefined : readFileSync(path);
  } catch (error) {
    throw new ConfigurationError(`${name}_PATH cannot be read: ${messageOf(error)}`);
  }
}

function tlsFromEnvironment(): TLSConfig | boolean | undefined {
  const flag = variable('TEMPORAL_TLS')?.toLowerCase();
  if (flag === 'false' || flag === '0') return false;
  if (flag !== undefined && flag !== 'true' && flag !== '1') refuse('TEMPORAL_TLS', flag, 'true or false');
  const [crt, key] = [pem('TEMPORAL_TLS_CLIENT_CERT'), pem('TEMPORAL_TLS_CLIENT_KEY')];
  if (!crt !== !key)
    throw new ConfigurationError('set TEMPORAL_TLS_CLIENT_CERT_* and TEMPORAL_TLS_CLIENT_KEY_* together');
  const config: TLSConfig = {
    clientCertPair: crt && key && { crt, key },
    serverRootCACertificate: pem('TEMPORAL_TLS_SERVER_CA_CERT'),
    serverNameOverride: variable('TEMPORAL_TLS_SERVER_NAME'),
  };
  if (Object.values(config).some(Boolean)) return config;
  return flag === undefined ? undefined : true;
}

function metadataFromEnvironment(): Record<string, string> {
  const prefix = 'TEMPORAL_GRPC_META_';
  const names = Object.keys(process.env).filter((name) => name.startsWith(prefix));
  return Object.fromEntries(
    names.map((name) => [name.slice(prefix.length).toLowerCase().replace(/_/g, '-'), variable(name) ?? '']),
  );
}

export function readSettings(options: ConnectOptions): Settings {
  const { dataConverter, interceptors, plugins, retry } = options;
  const address = options.address ?? variable('TEMPORAL_ADDRESS') ?? 'localhost:7233';
  const apiKey = options.apiKey ?? variable('TEMPORAL_API_KEY');
  const taskQueue = options.taskQueue ?? variable('DOGGED_TASK_QUEUE') ?? 'dogged';
  if (typeof taskQueue !== 'string' || taskQueue === '') refuse('taskQueue', taskQueue, 'text');
  const isLocal = /^(localhost|127\.0\.0\.1):7233$/.test(address);
  return {
    server: {
      address,
      apiKey,
      tls: options.tls ?? tlsFromEnvironment() ?? apiKey !== undefined,
      metadata: { ...metadataFromEnvironment(), ...options.metadata },
    },
    namespace: options.namespace ?? variable('TEMPORAL_NAMESPACE') ?? 'default',
    taskQueue,
    dataConverter,
    interceptors,
    plugins,
    retry,
    uiUrl: options.uiUrl ?? variable('TEMPORAL_UI_URL') ?? (isLocal ? 'http://localhost:8233' : undefined),
    logger: options.logger ?? defaultLogger(),
  };
}

/** Temporal keeps a failure's message outside its payloads, where a codec would not reach it. */
export function mustEncodeFailures({ dataConverter }: Pick<Settings, 'dataConverter'>): boolean {
  return Boolean(dataConverter?.payloadCodecs?.length) && !dataConverter?.failureConverterPath;
}
