// The connections to a cluster's brokers. One that fails or closes is dropped, and made anew when it is next needed.
import { setMaxListeners } from 'node:events';
import { Kafka, type KafkaConfig, logLevel } from 'kafkajs';
import { messageOf } from '../../core/format/errors/error-record';
import { formatMs } from '../../core/policy/duration';
import type { Logger } from '../../core/runtime/log';
import { pause, within } from '../../core/runtime/timers';
import { registerCodecs } from './codecs';
import { type Address, type Broker, type Connector, connectorFor, disconnect } from './kafkajs';
import { isAnswer, isLoginThrottled, isRefusal } from './refusals';

/** A broker answers one connection's requests in turn, so those that may wait long each have their own. */
export type Purpose = 'questions' | 'fetch' | 'group' | 'join' | 'produce';

/** A broker that takes longer over a simple question is passed over. */
const ANSWER_WITHIN_MS = 10_000;
/** MSK's smallest brokers take four logins a second, from all clients together. */
const THROTTLED_LOGIN_WAITS_MS = [1000, 2000, 3000];

export class Connections {
  /** The brokers that the cluster last said it has. */
  known: Address[] = [];
  private readonly open = new Map<string, Promise<Broker>>();
  private readonly connector: Connector;
  private readonly seedCount: number;
  private lastToAnswer?: Address;
  private readonly closing = new AbortController();

  constructor(config: KafkaConfig, logger: Logger, maxInFlightRequests?: number) {
    registerCodecs();
    setMaxListeners(0, this.closing.signal);
    const kafka = new Kafka({
      clientId: 'dogged',
      connectionTimeout: 5000,
      logLevel: logLevel.WARN,
      // kafkajs logs as errors the answers that are a normal part of a group's life. The bridge reports what lasts.
      logCreator:
        () =>
        ({ log: { message, error } }) => {
          const routine = /^(Response |Connection (error|timeout))/.test(message);
          logger[routine ? 'debug' : 'warn']({ from: 'kafkajs', error: error && messageOf(error) }, message);
        },
      ...config,
    });
    this.connector = connectorFor(kafka, maxInFlightRequests);
    this.seedCount = Array.isArray(config.brokers) ? config.brokers.length : 3;
  }

  /** With no address, on the next of the configured brokers. */
  async use<T>(
    address: Address | undefined,
    purpose: Purpose,
    work: (broker: Broker) => Promise<T>,
    timeoutMs?: number,
  ): Promise<T> {
    if (this.closing.signal.aborted) throw new Error('the connections to Kafka are closed');
    const where = address ? `${address.host}:${address.port}` : 'the first broker';
    const name = `${purpose} ${where}`;
    const connecting = this.open.get(name) ?? this.connect(name, address);
    const late = (): Error => new Error(`${where} did not answer within ${formatMs(timeoutMs ?? 0)}`);
    try {
      return await (timeoutMs ? within(timeoutMs, () => connecting.then(work), late) : connecting.then(work));
    } catch (error) {
      if (!isAnswer(error) && this.open.get(name) === connecting) void this.drop(name);
      throw error;
    }
  }

  /** Asks whichever broker answers: the last that did, then the other known ones, then the configured ones. */
  async askAny<T>(work: (broker: Broker) => Promise<T>): Promise<T> {
    const isLast = ({ host, port }: Address): boolean =>
      host === this.lastToAnswer?.host && port === this.lastToAnswer.port;
    const known = this.known.toSorted((a, b) => Number(isLast(b)) - Number(isLast(a)));
    let failure: unknown;
    for (const address of [...known, ...new Array<undefined>(this.seedCount).fill(undefined)]) {
      try {
        const answer = await this.use(address, 'questions', work, ANSWER_WITHIN_MS);
        this.lastToAnswer = address;
        return answer;
      } catch (error) {
        if (isAnswer(error) || isRefusal(error)) throw error;
        failure = error;
      }
    }
    throw failure;
  }

  /** Ends the requests under way for this purpose. */
  async dropAll(purpose?: Purpose): Promise<void> {
    const names = [...this.open.keys()].filter((name) => name.startsWith(purpose ?? ''));
    await Promise.all(names.map((name) => this.drop(name)));
  }

  close(): Promise<void> {
    this.closing.abort();
    return this.dropAll();
  }

  private connect(name: string, address?: Address): Promise<Broker> {
    const connecting = this.logIn(address, () => {
      if (this.open.get(name) === connecting) void this.drop(name);
    });
    this.open.set(name, connecting);
    return connecting;
  }

  /** Each waits a random part of the time, so that those that were turned away together do not come back together. */
  private async logIn(address: Address | undefined, onClose: () => void): Promise<Broker> {
    for (const waitMs of THROTTLED_LOGIN_WAITS_MS) {
      try {
        return await this.connector(address, onClose);
      } catch (error) {
        if (!isLoginThrottled(error)) throw error;
        await pause(waitMs * (0.5 + Math.random() / 2), this.closing.signal);
        if (this.closing.signal.aborted) throw error;
      }
    }
    return this.connector(address, onClose);
  }

  private async drop(name: string): Promise<void> {
    const connecting = this.open.get(name);
    this.open.delete(name);
    const broker = await connecting?.catch(() => undefined);
    if (broker) await disconnect(broker);
  }
}
