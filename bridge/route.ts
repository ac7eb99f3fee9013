import { ConfigurationError, onlyFields, refuse, wholeNumber } from '../core/policy/check-settings';
import { type Duration, toMs } from '../core/policy/duration';
import { type Breaker, breakerFor } from '../core/operation/breaker';
import type { KafkaRecord } from '../core/operation/context';
import { isOperation, type Operation } from '../core/operation/define';
import { inlineAttemptsOf } from '../core/attempt/inline';
import { type RetryOverrides, withOverrides } from '../core/operation/overrides';

/** Sends each record of a topic to an operation. */
export interface Route {
  topic: string;
  operation: Operation;
  /** Attempts to make in the bridge's process before the event becomes a workflow. Default 0. */
  inline?: number;
  /** Attempts or starts under way at once, over all the topic's partitions. Default 64. */
  concurrency?: number;
  /** `'key'` holds back a Kafka key's later events until the earlier one has succeeded or is parked. Default `'none'`. */
  ordering?: 'none' | 'key';
  /** Turns a record's value into the input. It may be async. Default: JSON. A tombstone is `null` without it. */
  decode?(value: Buffer, record: KafkaRecord): unknown;
  /** Where parked events are also written. Default `<topic>_dlq`. */
  deadLetterTopic?: string | false;
  /** The topic is a Spring or Connect dead-letter topic: park each record with its old error instead of running it. */
  backlog?: boolean;
  /** Events share workflows: at most `size` (default 1,000) or 1 MiB, gathered for at most `wait` (default 100 ms). */
  batch?: boolean | { size?: number; wait?: Duration };
}

export interface CheckedRoute extends Pick<Route, 'topic' | 'operation' | 'decode' | 'backlog'> {
  inline: number;
  concurrency: number;
  ordered: boolean;
  deadLetterTopic?: string;
  breaker?: Breaker;
  batch?: { size: number; waitMs: number };
}

const FIELDS = [
  'topic',
  'operation',
  'inline',
  'concurrency',
  'ordering',
  'decode',
  'deadLetterTopic',
  'backlog',
  'batch',
];
/** Their states must fit one payload beside them, however long their errors are. */
const LARGEST_BATCH = 5000;

export function checkTopic(field: string, topic: unknown): string {
  if (typeof topic === 'string' && /^[\w.-]{1,249}$/.test(topic)) return topic;
  return refuse(field, topic, 'a topic name: 1 to 249 letters, digits or ". _ -"');
}

function readBatch(at: string, { batch, operation }: Route): CheckedRoute['batch'] {
  if (batch === undefined || batch === false) return undefined;
  if (batch !== true) onlyFields(at, batch, ['size', 'wait']);
  const { size = 1000, wait = 100 } = batch === true ? {} : batch;
  if (operation.definition.rateLimit) {
    throw new ConfigurationError(
      `${at} cannot go with the rateLimit of ${operation.name}: Temporal would count a whole batch as one attempt; leave one of them out`,
    );
  }
  if (operation.definition.tenant) {
    throw new ConfigurationError(
      `${at} cannot go with the tenant of ${operation.name}: a batch has many tenants' events, and takes one turn; leave one of them out`,
    );
  }
  return {
    size: wholeNumber(`${at}.size`, size, 1, LARGEST_BATCH),
    waitMs: toMs(`${at}.wait`, wait, { mostMs: 60_000 }),
  };
}

function checkRoute(route: Route, at: string, overrides?: RetryOverrides): CheckedRoute {
  onlyFields(at, route, FIELDS);
  const { decode, backlog, ordering = 'none' } = route;
  const topic = checkTopic(`${at}.topic`, route.topic);
  // A backlog's records are in a dead-letter topic already.
  const { deadLetterTopic = backlog ? false : `${topic}_dlq` } = route;
  if (!isOperation(route.operation)) refuse(`${at}.operation`, route.operation, 'what defineOperation returns');
  if (ordering !== 'none' && ordering !== 'key') refuse(`${at}.ordering`, ordering, "'key' or 'none'");
  if (decode !== undefined && typeof decode !== 'function') refuse(`${at}.decode`, decode, 'a function');
  const operation = withOverrides(route.operation, overrides);
  return {
    topic,
    operation,
    decode,
    backlog,
    batch: readBatch(`${at}.batch`, route),
    inline: inlineAttemptsOf(operation, wholeNumber(`${at}.inline`, route.inline ?? 0, 0, 1000)),
    concurrency: wholeNumber(`${at}.concurrency`, route.concurrency ?? 64, 1, 100_000),
    ordered: ordering === 'key',
    deadLetterTopic: deadLetterTopic === false ? undefined : checkTopic(`${at}.deadLetterTopic`, deadLetterTopic),
    breaker: operation.breaker && breakerFor(operation.breaker),
  };
}

export function checkRoutes(given: readonly Route[], overrides?: RetryOverrides): Map<string, CheckedRoute> {
  if (!Array.isArray(given) || given.length === 0) refuse('routes', given, 'a list of at least one route');
  const routes = new Map<string, CheckedRoute>();
  given.forEach((each: Route, index) => {
    const route = checkRoute(each, `routes[${index}]`, overrides);
    if (routes.has(route.topic))
      throw new ConfigurationError(`two routes read ${route.topic}; give the second a bridge with another groupId`);
    routes.set(route.topic, route);
  });
  for (const { topic, deadLetterTopic } of routes.values()) {
    let next = deadLetterTopic;
    for (let steps = 0; next !== undefined && next !== topic && steps < routes.size; steps++)
      next = routes.get(next)?.deadLetterTopic;
    if (next === topic) {
      throw new ConfigurationError(
        `the route for ${topic} would consume its own dead-letter topic; set another deadLetterTopic, or false`,
      );
    }
  }
  return routes;
}
