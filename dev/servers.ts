import { ServerUnavailableError } from './cache';
import { startKafka, type KafkaOptions } from './kafka';
import { startPostgres } from './postgres';
import type { LocalServer } from './processes';
import { startTemporal, type ServerOptions } from './temporal';

/**
 * Options for `startServers`.
 *
 * @example
 * await startServers({ kafka: false, postgres: true });
 */
export interface ServersOptions extends Omit<ServerOptions, 'port'> {
  /**
   * A Temporal that is already there.
   *
   * @default TEMPORAL_ADDRESS
   */
  address?: string;
  /**
   * Preferred ports.
   *
   * @default any free ones
   */
  ports?: { temporal?: number; kafka?: number };
  /**
   * `false` leaves Kafka out; `'optional'` goes on without it where it cannot be had.
   *
   * @default true
   */
  kafka?: boolean | 'optional';
  /**
   * Start PostgreSQL too, unless `DATABASE_URL` is set. `'optional'` goes on without it where it cannot be had.
   *
   * @default false
   */
  postgres?: boolean | 'optional';
  /**
   * For a Kafka that is started here.
   *
   * @default none
   */
  kafkaOptions?: Pick<KafkaOptions, 'properties' | 'listeners'>;
}

/**
 * Where Temporal and Kafka are.
 *
 * @example
 * const { address, brokers, kafkaMissing } = await startServers({ kafka: 'optional' });
 */
export interface Servers {
  address: string;
  /** Absent for a server named by `TEMPORAL_ADDRESS`, unless `TEMPORAL_UI_URL` is set. */
  uiUrl?: string;
  /** Empty without Kafka. */
  brokers: string[];
  /** Why an optional Kafka is missing. */
  kafkaMissing?: string;
  /** A connection string, where there is a PostgreSQL. */
  postgresUrl?: string;
  /** Stops those that were started here. */
  stop(): Promise<void>;
}

/** Another process may take the preferred port while a slow server is still starting. */
function preferring<Server>(port: number | undefined, start: (port?: number) => Promise<Server>): Promise<Server> {
  return start(port).catch((error: unknown) =>
    port === undefined || error instanceof ServerUnavailableError ? Promise.reject(error) : start(),
  );
}

/**
 * Uses `TEMPORAL_ADDRESS` and `KAFKA_BROKERS` where they are set, and starts local servers where they are not.
 *
 * @example
 * const { address, brokers, stop } = await startServers();
 */
export async function startServers({
  address,
  ports = {},
  kafka = true,
  postgres = false,
  kafkaOptions,
  ...options
}: ServersOptions = {}): Promise<Servers> {
  const { TEMPORAL_ADDRESS = '', TEMPORAL_UI_URL, KAFKA_BROKERS = '' } = process.env;
  const started: LocalServer[] = [];
  const servers: Servers = {
    address: address ?? TEMPORAL_ADDRESS,
    uiUrl: TEMPORAL_UI_URL,
    brokers: kafka
      ? KAFKA_BROKERS.split(',')
          .map((broker) => broker.trim())
          .filter(Boolean)
      : [],
    stop: async () => void (await Promise.all(started.splice(0).map((server) => server.stop()))),
  };
  const withTemporal = async (): Promise<void> => {
    if (servers.address) return;
    const temporal = await preferring(ports.temporal, (port) => startTemporal({ ...options, port }));
    started.push(temporal);
    Object.assign(servers, { address: temporal.address, uiUrl: temporal.uiUrl });
  };
  const withKafka = async (): Promise<void> => {
    if (!kafka || servers.brokers.length > 0) return;
    try {
      const broker = await preferring(ports.kafka, (port) => startKafka({ ...options, ...kafkaOptions, port }));
      started.push(broker);
      servers.brokers = broker.brokers;
    } catch (error) {
      if (kafka !== 'optional' || !(error instanceof ServerUnavailableError)) throw error;
      servers.kafkaMissing = error.message;
    }
  };
  const withPostgres = async (): Promise<void> => {
    servers.postgresUrl = postgres ? process.env.DATABASE_URL || undefined : undefined;
    if (!postgres || servers.postgresUrl) return;
    try {
      const database = await startPostgres(options);
      started.push(database);
      servers.postgresUrl = database.url;
    } catch (error) {
      if (postgres !== 'optional') throw error;
    }
  };
  const failure = (await Promise.allSettled([withTemporal(), withKafka(), withPostgres()])).find(
    (result) => result.status === 'rejected',
  );
  if (!failure) return servers;
  await servers.stop();
  throw failure.reason;
}
