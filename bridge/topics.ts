import { messageOf } from '../core/format/errors/error-record';
import { InvalidInputError } from '../core/format/errors/public-errors';
import type { KafkaRecord } from '../core/operation/context';
import { Slots } from '../core/operation/flow/slots';
import { atOnce, ConfigurationError } from '../core/policy/check-settings';
import { BridgeError } from './errors';
import { Cluster, type LogPlace, type Message, type TopicPartition } from './kafka/cluster';
import type { CheckedRoute, RouteRule } from './route';

// Which topics a bridge reads, and which of a topic's routes takes each record.

export type RoutedMessage = Message & {
  route?: CheckedRoute;
  /** What its route's `when` threw. */
  whenFailed?: Error;
};

/** The routes that read one topic. They share its partitions, and so its order and its place. */
export class TopicRoutes {
  readonly routes: [CheckedRoute, ...CheckedRoute[]];
  readonly concurrency: number;
  readonly ordered: boolean;
  readonly from: LogPlace;
  readonly largestBatch: number;
  /** Set where its records are attempted a list at a time. */
  readonly lists?: CheckedRoute['batch'];

  constructor(
    topic: string,
    readonly rules: [RouteRule, ...RouteRule[]],
  ) {
    this.ordered = rules.some(({ ordered }) => ordered);
    const onTopic = (rule: RouteRule): CheckedRoute => ({
      ...rule,
      topic,
      ordered: this.ordered,
      deadLetterTopic: deadLetterTopicOf(rule, topic),
      slots: rules.length > 1 ? new Slots(rule.concurrency) : undefined,
    });
    const [first, ...others] = rules;
    this.routes = [onTopic(first), ...others.map(onTopic)];
    this.concurrency = rules.reduce((sum, { concurrency }) => sum + concurrency, 0);
    this.from = rules.find(({ from }) => from !== undefined)?.from ?? 'first';
    this.largestBatch = Math.max(...rules.map(({ batch }) => batch?.size ?? 0));
    const callsLists = others.length === 0 && first.inline > 0 && !first.backlog && first.operation.definition.runBatch;
    this.lists = callsLists ? first.batch : undefined;
  }

  /** Those that some route takes, each marked with it. */
  take(messages: RoutedMessage[], { topic, partition }: TopicPartition): RoutedMessage[] {
    if (!this.routes[0].when) return messages;
    return messages.filter((message) => {
      // With no copy of its bytes, since most records of a topic may be skipped.
      const { offset, timestamp, key, value, headers } = message;
      const record = { topic, partition, offset, timestamp, key, value, headers } as KafkaRecord;
      for (const route of this.routes) {
        try {
          if (route.when && !atOnce('when', route.when(record))) continue;
        } catch (error) {
          message.whenFailed = new InvalidInputError(`the route's when threw: ${messageOf(error)}`, { cause: error });
        }
        message.route = route;
        return true;
      }
      return false;
    });
  }
}

function deadLetterTopicOf({ deadLetterTopic }: RouteRule, topic: string): string | undefined {
  return deadLetterTopic === false ? undefined : (deadLetterTopic ?? `${topic}_dlq`);
}

export function matches({ topic: wanted }: Pick<RouteRule, 'topic'>, topic: string): boolean {
  return typeof wanted === 'string' ? wanted === topic : !topic.startsWith('__') && topic.search(wanted) >= 0;
}

export class Topics {
  private readonly known = new Map<string, TopicRoutes>();
  private matched: string[] = [];
  /** Those that a route names, and which must exist. */
  readonly named: string[];

  constructor(readonly rules: RouteRule[]) {
    this.named = [...new Set(rules.flatMap(({ topic }) => (typeof topic === 'string' ? topic : [])))];
    for (const topic of this.named) this.checkRoutesOf(topic);
  }

  get names(): string[] {
    return [...this.named, ...this.matched];
  }

  /** Finds the topics that the patterns match now. Those that this bridge writes to never count. */
  async refresh(cluster: Cluster): Promise<void> {
    if (this.rules.every(({ topic }) => typeof topic === 'string')) return;
    const found = (await cluster.topicNames()).filter((topic) => this.rules.some((rule) => matches(rule, topic)));
    const written = new Set(
      found.flatMap((topic) => this.of(topic).routes).flatMap((route) => [route.deadLetterTopic, route.outcomeTopic]),
    );
    this.matched = found.filter((topic) => !this.named.includes(topic) && !written.has(topic)).sort();
  }

  of(topic: string): TopicRoutes {
    const [first, ...others] = this.rules.filter((rule) => matches(rule, topic));
    if (!first) throw new BridgeError(`no route reads ${topic}`);
    const routes = this.known.get(topic) ?? new TopicRoutes(topic, [first, ...others]);
    this.known.set(topic, routes);
    return routes;
  }

  /** The topics that its first route reads. */
  alongside(topic: string): string[] {
    return this.names.filter((other) => matches(this.of(topic).rules[0], other));
  }

  private checkRoutesOf(topic: string): void {
    const { routes, rules } = this.of(topic);
    if (rules.slice(0, -1).some((rule) => !rule.when && typeof rule.topic === 'string'))
      throw new ConfigurationError(
        `two routes read ${topic}, and the first takes every record; give it a when, or give the second a bridge with another groupId`,
      );
    if (new Set(rules.flatMap(({ from }) => from ?? [])).size > 1)
      throw new ConfigurationError(`the routes of ${topic} share their place in it, so they must have the same from`);
    if (routes.some(({ outcomeTopic }) => outcomeTopic === topic))
      throw new ConfigurationError(`the route for ${topic} would consume its own outcomeTopic`);
    const reached = new Set([topic]);
    for (const each of reached) {
      for (const { deadLetterTopic } of this.named.includes(each) ? this.of(each).routes : []) {
        if (deadLetterTopic === topic)
          throw new ConfigurationError(
            `the route for ${topic} would consume its own dead-letter topic; set another deadLetterTopic, or false`,
          );
        if (deadLetterTopic) reached.add(deadLetterTopic);
      }
    }
  }
}
