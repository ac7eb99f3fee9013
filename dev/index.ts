export { ServerUnavailableError } from './cache';
export { type KafkaOptions, type LocalBroker, type LocalKafka, startKafka } from './kafka';
export { freePort } from './ports';
export type { LocalServer } from './processes';
export { type Servers, type ServersOptions, startServers } from './servers';
export {
  type LocalTemporal,
  type ServerOptions,
  startTemporal,
  startTimeSkipping,
  type TemporalOptions,
} from './temporal';
export { until } from './until';
export { stopRequested } from './signals';
export { type LocalPostgres, startPostgres } from './postgres';
