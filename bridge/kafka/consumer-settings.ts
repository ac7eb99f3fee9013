import type { Logger } from '../../core/runtime/log';
import type { ConsumerSettings } from './fetch';
import { SESSION_TIMEOUT_MS } from './group-member';

const HONOURED = [
  'sessionTimeout',
  'rebalanceTimeout',
  'heartbeatInterval',
  'maxBytesPerPartition',
  'minBytes',
  'maxBytes',
  'maxWaitTimeInMs',
  'readUncommitted',
  'maxInFlightRequests',
  'rackId',
];

const INSTEAD = new Map([
  ['fromBeginning', "give the route a `from`, 'earliest' or 'latest'"],
  ['groupInstanceId', 'there is no static membership, and a rebalance stops only the partitions that move'],
]);

/** Warns by name of each that will not hold, and leaves it out. */
export function honouredSettings(given: ConsumerSettings, logger: Logger): ConsumerSettings {
  const ignore = (setting: string, why: string): void =>
    logger.warn({ setting }, `consumer.${setting} is ignored: ${why}`);
  for (const setting of Object.keys(given).filter((each) => !HONOURED.includes(each)))
    ignore(setting, INSTEAD.get(setting) ?? `the settings are ${HONOURED.join(', ')}`);
  const { heartbeatInterval = 0, sessionTimeout = SESSION_TIMEOUT_MS } = given;
  if (heartbeatInterval <= sessionTimeout / 2) return given;
  ignore(
    'heartbeatInterval',
    `${heartbeatInterval} ms is over half the sessionTimeout, so the group would keep dropping this bridge`,
  );
  return { ...given, heartbeatInterval: undefined };
}
