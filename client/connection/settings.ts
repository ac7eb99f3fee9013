import { readFileSync } from 'node:fs';
import type { ClientInterceptors, ClientPlugin, TLSConfig } from '@temporalio/client';
import type { DataConverter } from '@temporalio/common';
import { messageOf } from '../../core/format/errors/error-record';
import type { RetryOverrides } from '../../core/operation/overrides';
import { ConfigurationError, refuse } from '../../core/policy/check-settings';
import { defaultLogger, type Logger } from '../../core/runtime/log';
import { type Profile, readProfile, variable } from './profile';

/**
 * How to reach Temporal. `connect` and `startWorker` both take these. What they and the environment leave out comes from
 * Temporal's `temporal.toml`: from the profile that `TEMPORAL_PROFILE` names, or else from `default`.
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

type TlsProfile = NonNullable<Profile['tls']>;

/** The environment's, in either form, wins over the profile's. */
function pem(name: 'client_cert' | 'client_key' | 'server_ca_cert', profile: TlsProfile = {}): Buffer | undefined {
  const prefix = `TEMPORAL_TLS_${name.toUpperCase()}`;
  const fromEnvironment = [variable(`${prefix}_DATA`), variable(`${prefix}_PATH`)];
  const isInEnvironment = fromEnvironment.some(Boolean);
  const [data, path] = isInEnvironment ? fromEnvironment : [profile[`${name}_data`], profile[`${name}_path`]];
  if (data !== undefined) return Buffer.from(data);
  try {
    return path === undefined ? undefined : readFileSync(path);
  } catch (error) {
    const field = isInEnvironment ? `${prefix}_PATH` : `the profile's ${name}_path`;
    throw new ConfigurationError(`${field} cannot be read: ${messageOf(error)}`);
  }
}

function tlsOf(profile?: TlsProfile): TLSConfig | boolean | undefined {
  const flag = variable('TEMPORAL_TLS')?.toLowerCase() ?? (profile && String(!profile.disabled));
  if (flag === 'false' || flag === '0') return false;
  if (flag !== undefined && flag !== 'true' && flag !== '1') refuse('TEMPORAL_TLS', flag, 'true or false');
  const [crt, key] = [pem('client_cert', profile), pem('client_key', profile)];
  if (!crt !== !key)
    throw new ConfigurationError('set TEMPORAL_TLS_CLIENT_CERT_* and TEMPORAL_TLS_CLIENT_KEY_* together');
  const config: TLSConfig = {
    clientCertPair: crt && key && { crt, key },
    serverRootCACertificate: pem('server_ca_cert', profile),
    serverNameOverride: variable('TEMPORAL_TLS_SERVER_NAME') ?? profile?.server_name,
  };
  if (Object.values(config).some(Boolean)) return config;
  return flag === undefined ? undefined : true;
}

function metadataOf(profile: Profile): Record<string, string> {
  const prefix = 'TEMPORAL_GRPC_META_';
  const fromEnvironment = Object.entries(process.env)
    .filter(([name]) => name.startsWith(prefix))
    .map(([name, value = '']) => [name.slice(prefix.length), value] as const);
  const all = [...Object.entries(profile.grpc_meta ?? {}), ...fromEnvironment];
  return Object.fromEntries(all.map(([name, value]) => [name.toLowerCase().replace(/_/g, '-'), value]));
}

/** An option wins over the environment, and that over the profile in Temporal's configuration file. */
export function readSettings(options: ConnectOptions): Settings {
  const { dataConverter, interceptors, plugins, retry } = options;
  const givenAddress = options.address ?? variable('TEMPORAL_ADDRESS');
  const profile = readProfile(givenAddress);
  const address = givenAddress ?? profile.address ?? 'localhost:7233';
  const apiKey = options.apiKey ?? variable('TEMPORAL_API_KEY') ?? profile.api_key;
  const taskQueue = options.taskQueue ?? variable('DOGGED_TASK_QUEUE') ?? 'dogged';
  if (typeof taskQueue !== 'string' || taskQueue === '') refuse('taskQueue', taskQueue, 'text');
  const isLocal = /^(localhost|127\.0\.0\.1):7233$/.test(address);
  return {
    server: {
      address,
      apiKey,
      tls: options.tls ?? tlsOf(profile.tls) ?? apiKey !== undefined,
      metadata: { ...metadataOf(profile), ...options.metadata },
    },
    namespace: options.namespace ?? variable('TEMPORAL_NAMESPACE') ?? profile.namespace ?? 'default',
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
