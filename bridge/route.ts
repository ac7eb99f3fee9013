import { isUtf8 } from 'node:buffer';
import { types } from 'node:util';
import { messageOf } from '../core/format/errors/error-record';
import { InvalidInputError } from '../core/format/errors/public-errors';
import type { KafkaRecord } from '../core/operation/context';
import { isOperation, type Operation } from '../core/operation/operation';
import { breakerFor, type Breaker } from '../core/operation/flow/breaker';
import { Slots } from '../core/operation/flow/slots';
import { withOverrides, type RetryOverrides } from '../core/operation/overrides';
import {
  atOnce,
  ConfigurationError,
  onlyFields,
  refuse,
  refuseAsync,
  wholeNumber,
} from '../core/policy/check-settings';
import { toMs, type Duration } from '../core/policy/duration';
import { inlineAttemptsOf } from '../core/run/in-process/inline';
import { checkKey } from '../core/runtime/ids';
import type { LogPlace } from './kafka/cluster';

/**
 * A range of a topic to run again.
 *
 * @example
 * const replay: Replay = { name: 'vat-fix', from: new Date('2026-03-01T09:00Z') };
 */
export interface Replay {
  /** Up to 40 letters, digits and `_ . -`. */
  name: string;
  from: 'earliest' | Date;
  /**
   * Records from this time on are left out.
   *
   * @default the topic's end when the replay first starts
   */
  until?: Date;
}

/**
 * Sends each record of a topic to an operation.
 *
 * @example
 * const route: Route = { topic: 'orders', operation: charge };
 */
export interface Route {
  /** A name, or a pattern, which also finds topics that are made later. */
  topic: string | RegExp;
  operation: Operation;
  /**
   * Whether this route takes the record, which it must not change. Several routes may read one topic: a record goes to the
   * first that takes it, and one that none takes is skipped. If it throws, the record is parked.
   *
   * @default it takes every record
   * @example when: ({ headers }) => String(headers.ce_type) === 'order.paid'
   */
  when?(record: KafkaRecord): unknown;
  /**
   * The run's key, from the record. It wins over the operation's. A record that gives none is parked.
   *
   * @default the operation's `key`
   * @example key: { header: 'ce_id' }
   */
  key?: { header: string } | ((record: KafkaRecord) => unknown);
  /**
   * Where a group with no commit begins.
   *
   * @default 'earliest'
   */
  from?: 'earliest' | 'latest' | Date;
  /**
   * Runs a range again, beside the live group. The name is part of each key, so one name runs once.
   *
   * @default the route follows the live topic
   */
  replay?: Replay;
  /**
   * Each outcome is written here as JSON, under the record's key, at least once. Such a route makes no inline attempts.
   *
   * @default none
   */
  outcomeTopic?: string;
  /**
   * Attempts to make in the bridge's process before the event becomes a workflow.
   *
   * @default 0
   */
  inline?: number;
  /**
   * Attempts or starts under way at once, over all the topic's partitions.
   *
   * @default 64
   */
  concurrency?: number;
  /**
   * `'key'` holds back a Kafka key's later events until the earlier one has succeeded or is parked. `'none'` suits a
   * topic whose keys only choose the partition.
   *
   * @default 'key'
   */
  ordering?: 'none' | 'key';
  /**
   * Turns a record's value into the input. It may be async. A tombstone is `null` without it.
   *
   * @default JSON
   */
  decode?(value: Buffer, record: KafkaRecord): unknown;
  /**
   * Where parked events are also written.
   *
   * @default <topic>_dlq
   */
  deadLetterTopic?: string | false;
  /**
   * The topic is a Spring or Connect dead-letter topic: park each record with its old error instead of running it.
   *
   * @default false
   */
  backlog?: boolean;
  /**
   * Events share workflows: at most `size` (default 1,000) or 1 MiB, gathered for at most `wait` (default 100 ms).
   *
   * @default false
   */
  batch?: boolean | { size?: number; wait?: Duration };
}

/** A route that has been checked. */
export interface RouteRule extends Pick<
  Route,
  'topic' | 'operation' | 'decode' | 'backlog' | 'when' | 'deadLetterTopic' | 'outcomeTopic'
> {
  keyOf?(record: KafkaRecord): string;
  from?: LogPlace;
  replay?: { name: string; from: LogPlace; until: LogPlace };
  inline: number;
  concurrency: number;
  ordered: boolean;
  breaker?: Breaker;
  batch?: { size: number; waitMs: number };
}

/** A route on one of its topics. */
export interface CheckedRoute extends RouteRule {
  topic: string;
  deadLetterTopic?: string;
  /** Its own limit, where it shares the topic with others. */
  slots?: Slots;
}

const FIELDS = [
  'when',
  'key',
  'from',
  'replay',
  'outcomeTopic',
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
  if (operation.definition.freshKey) {
    throw new ConfigurationError(
      `${at} cannot go with the freshKey of ${operation.name}: a batch does not remember an event that is sent twice, which would begin again with its first key; leave one of them out`,
    );
  }
  if (operation.definition.tenant) {
    throw new ConfigurationError(
      `${at} cannot go with the tenant of ${operation.name}: a batch has many tenants' events, and takes one turn; leave one of them out`,
    );
  }
  if (operation.definition.subject) {
    throw new ConfigurationError(
      `${at} cannot go with the subject of ${operation.name}: a batch has many subjects' events, so none could be found or erased alone; leave one of them out`,
    );
  }
  return {
    size: wholeNumber(`${at}.size`, size, 1, LARGEST_BATCH),
    waitMs: toMs(`${at}.wait`, wait, { mostMs: 60_000 }),
  };
}

function logPlaceOf(at: string, given: unknown, words: Record<string, LogPlace>): LogPlace {
  if (typeof given === 'string' && Object.hasOwn(words, given)) return words[given] ?? 'first';
  if (types.isDate(given) && given.getTime() >= 0 && given.getTime() <= Date.now()) return given.getTime();
  return refuse(at, given, [...Object.keys(words).map((word) => `'${word}'`), 'a Date that has passed'].join(' or '));
}

function readReplay(at: string, replay: Replay): RouteRule['replay'] {
  onlyFields(at, replay, ['name', 'from', 'until']);
  const { name, from, until } = replay;
  if (typeof name !== 'string' || !/^[\w.-]{1,40}$/.test(name))
    refuse(`${at}.name`, name, '1 to 40 letters, digits or "_ . -"');
  if (until !== undefined && from !== 'earliest' && until <= from) refuse(`${at}.until`, until, 'later than from');
  return {
    name,
    from: logPlaceOf(`${at}.from`, from, { earliest: 'first' }),
    until: until === undefined ? 'end' : logPlaceOf(`${at}.until`, until, {}),
  };
}

function readKey(at: string, key: NonNullable<Route['key']>): RouteRule['keyOf'] {
  if (typeof key !== 'function' && typeof key?.header !== 'string')
    refuse(at, key, "a function, or { header: 'a name' }");
  const [read, name] =
    typeof key === 'function'
      ? [key, "the route's key"]
      : [({ headers }: KafkaRecord) => headers[key.header], `the header ${key.header}`];
  return (record) => {
    let given: unknown;
    try {
      given = [atOnce('key', read(record))].flat().at(-1);
    } catch (cause) {
      throw new InvalidInputError(`${name} threw: ${messageOf(cause)}`, { cause });
    }
    // Bytes that are no text would all read as the same replacement marks.
    return checkKey(Buffer.isBuffer(given) ? given.toString(isUtf8(given) ? 'utf8' : 'hex') : given, name);
  };
}

function checkRoute(route: Route, at: string, overrides?: RetryOverrides): RouteRule {
  onlyFields(at, route, FIELDS);
  // A backlog's records are in a dead-letter topic already.
  const {
    topic,
    decode,
    when,
    key,
    from,
    backlog,
    outcomeTopic,
    ordering = 'key',
    deadLetterTopic = backlog ? false : undefined,
  } = route;
  if (!types.isRegExp(topic)) checkTopic(`${at}.topic`, topic);
  if (deadLetterTopic !== undefined && deadLetterTopic !== false) checkTopic(`${at}.deadLetterTopic`, deadLetterTopic);
  if (outcomeTopic !== undefined) checkTopic(`${at}.outcomeTopic`, outcomeTopic);
  if (!isOperation(route.operation)) refuse(`${at}.operation`, route.operation, 'what defineOperation returns');
  if (ordering !== 'none' && ordering !== 'key') refuse(`${at}.ordering`, ordering, "'key' or 'none'");
  for (const [field, given] of Object.entries({ decode, when })) {
    if (given !== undefined && typeof given !== 'function') refuse(`${at}.${field}`, given, 'a function');
  }
  refuseAsync(`${at}.when`, when);
  const operation = withOverrides(route.operation, overrides);
  const inline = inlineAttemptsOf(operation, wholeNumber(`${at}.inline`, route.inline ?? 0, 0, 1000));
  const replay = route.replay === undefined ? undefined : readReplay(`${at}.replay`, route.replay);
  return {
    topic,
    operation,
    decode,
    when,
    backlog,
    deadLetterTopic,
    outcomeTopic,
    replay,
    keyOf: key === undefined ? undefined : readKey(`${at}.key`, key),
    from:
      replay?.from ??
      (from === undefined ? undefined : logPlaceOf(`${at}.from`, from, { earliest: 'first', latest: 'end' })),
    batch: readBatch(`${at}.batch`, route),
    inline: outcomeTopic === undefined ? inline : 0,
    concurrency: wholeNumber(`${at}.concurrency`, route.concurrency ?? 64, 1, 100_000),
    ordered: ordering === 'key',
    breaker: operation.breaker && breakerFor(operation.breaker),
  };
}

export function checkRoutes(given: readonly Route[], overrides?: RetryOverrides): RouteRule[] {
  if (!Array.isArray(given) || given.length === 0) refuse('routes', given, 'a list of at least one route');
  return given.map((route: Route, index) => checkRoute(route, `routes[${index}]`, overrides));
}
