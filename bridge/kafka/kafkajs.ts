// The parts of kafkajs that it does not export. It is no longer released, so its version is pinned exactly.
//
// Dogged uses its connections, logins and protocol codecs. Its consumer, admin and broker pool are left out: they join a
// group from several places at once, and fail a whole request for one partition of any topic.
/* eslint-disable @typescript-eslint/no-require-imports -- these files have no types */
import type { Socket } from 'node:net';
import type { Kafka, KafkaMessage } from 'kafkajs';
import { fieldOf } from '../../core/policy/error-classes';
import { BridgeError } from '../errors';

export interface Address {
  host: string;
  port: number;
}

/** One request, with the way to read its reply. */
export interface Exchange {
  request: { apiVersion: number; apiKey?: number; apiName?: string; encode?(): Promise<Encoder> };
  response: { decode(bytes: Buffer): Promise<unknown>; parse(decoded: unknown): Promise<unknown> };
}

interface Connection {
  socket?: Socket;
  requestQueue: { rejectAll(error: Error): void };
}

export interface Broker {
  versions: Partial<Record<number, { minVersion: number; maxVersion: number }>>;
  connect(): Promise<void>;
  disconnect(): Promise<void>;
  lookupRequest(apiKey: number, definition: unknown): (options: object) => Exchange;
  connectionPool: {
    send(exchange: Exchange): Promise<unknown>;
    getConnectionByRequest(): Connection;
    pool: [Connection];
  };
}

/** Connects to a broker. With no address, each call takes the next of the configured ones. */
export type Connector = (address: Address | undefined, onClose: () => void) => Promise<Broker>;

export interface Decoder {
  forward(bytes: number): void;
  readUVarInt(): number;
  readBytes(count: number): Buffer;
  readInt16(): number;
  readInt32(): number;
  readInt64(): { toString(): string };
  readString(): string;
  readBytes(): Buffer | null;
  readArray<Item>(read: (decoder: Decoder) => Item): Item[];
}

export interface Encoder {
  writeBuffer(bytes: Buffer): Encoder;
  writeInt32(value: number): Encoder;
  writeUVarInt(value: number): Encoder;
  writeString(text: string): Encoder;
}

interface HiddenCluster {
  logger: unknown;
  connectionPoolBuilder: { build(address?: Address): Promise<unknown> };
  brokerPool: { createBroker(options: object): Broker };
}

interface RequestQueue {
  pending: unknown[];
  scheduleCheckPendingRequests(): void;
}

const KNOWN_VERSION = '2.2.4';

/** Throws for a kafkajs whose insides this file was not written for, as a package manager's override could install. */
export function checkKafkajs({ version }: { version: string }): void {
  if (version !== KNOWN_VERSION)
    throw new BridgeError(
      `Dogged uses the insides of kafkajs ${KNOWN_VERSION}, and ${version} is installed; remove the override`,
    );
}

checkKafkajs(require('kafkajs/package.json') as { version: string });

const Encoder = require('kafkajs/src/protocol/encoder') as new () => Encoder;
export const Decoder = require('kafkajs/src/protocol/decoder') as new (bytes: Buffer) => Decoder;
export const { lookupCodecByAttributes: codecOf } = require('kafkajs/src/protocol/message/compression') as {
  lookupCodecByAttributes(attributes: number): { decompress(bytes: Buffer): Promise<Buffer> } | null;
};
export const readMessageSet = require('kafkajs/src/protocol/messageSet/decoder') as (
  decoder: Decoder,
  bytes: number,
) => Promise<KafkaMessage[]>;
export const { createErrorFromCode } = require('kafkajs/src/protocol/error') as {
  createErrorFromCode(code: number): Error;
};
const { requests } = require('kafkajs/src/protocol/requests') as { requests: Record<string, unknown> };
const apiKeys = require('kafkajs/src/protocol/requests/apiKeys') as Record<string, number>;
const queuePrototype = (require('kafkajs/src/network/requestQueue') as { prototype: RequestQueue }).prototype;

// With nothing to wait for, kafkajs sets a timer with a negative delay, again and again. Node warns of that.
const scheduleCheck = queuePrototype.scheduleCheckPendingRequests;
queuePrototype.scheduleCheckPendingRequests = function (this: RequestQueue): void {
  if (this.pending.length > 0) scheduleCheck.call(this);
};

export function connectorFor(kafka: Kafka, maxInFlightRequests?: number): Connector {
  const create = Object.getOwnPropertySymbols(kafka).find(({ description }) => description?.endsWith(':createCluster'));
  const createCluster = Reflect.get(kafka, create as symbol) as (options: object) => HiddenCluster;
  const { connectionPoolBuilder, brokerPool, logger } = createCluster({
    allowAutoTopicCreation: false,
    maxInFlightRequests,
  });
  return async (address, onClose) => {
    const broker = brokerPool.createBroker({ logger, connectionPool: await connectionPoolBuilder.build(address) });
    await broker.connect().catch((error: unknown) => disconnect(broker).then(() => Promise.reject(error)));
    keepToOneSocket(broker, onClose);
    return broker;
  };
}

/**
 * kafkajs would open a new socket for each request that finds the old one closed, and forget all but the last. Those
 * would keep the process alive after a stop.
 */
function keepToOneSocket({ connectionPool }: Broker, onClose: () => void): void {
  const [connection] = connectionPool.pool;
  connectionPool.getConnectionByRequest = () => connection;
  connection.socket?.once('close', () => {
    failRequests(connection);
    onClose();
  });
}

function failRequests({ requestQueue }: Connection): void {
  requestQueue.rejectAll(new Error('the connection to Kafka was closed'));
}

/** kafkajs would first wait for the requests under way, which a frozen broker never answers. */
export async function disconnect(broker: Broker): Promise<void> {
  const [connection] = broker.connectionPool.pool;
  failRequests(connection);
  connection.socket?.destroy();
  await broker.disconnect().catch(() => undefined);
}

/** The request in the newest version that both sides know. */
function exchangeOf(broker: Broker, api: string, options: object): Exchange {
  return broker.lookupRequest(apiKeys[api] as number, requests[api])(options);
}

/** Rejects for any error in the reply, as kafkajs does. */
export function ask<Reply>(broker: Broker, api: string, options: object): Promise<Reply> {
  return broker.connectionPool.send(exchangeOf(broker, api, options)) as Promise<Reply>;
}

/** Leaves the error codes in the reply, so that one partition's does not hide the others' answers. */
export function askEach<Reply>(broker: Broker, api: string, options: object): Promise<Reply> {
  const exchange = exchangeOf(broker, api, options);
  const response = { ...exchange.response, parse: async (decoded: unknown): Promise<unknown> => decoded };
  return broker.connectionPool.send({ ...exchange, response }) as Promise<Reply>;
}

/** With a reader of Dogged's own for the reply. */
export function askAndRead<Reply>(
  broker: Broker,
  api: string,
  options: object,
  read: (decoder: Decoder, version: number) => Reply,
): Promise<Reply> {
  const { request } = exchangeOf(broker, api, options);
  return sendAndRead(broker, request, read);
}

/** For a request that kafkajs does not have. Resolves to `undefined` where the broker does not know that version. */
export async function askOwn<Reply>(
  broker: Broker,
  { api, version, write }: { api: string; version: number; write(encoder: Encoder): Encoder },
  read: (decoder: Decoder, version: number) => Reply,
): Promise<Reply | undefined> {
  const apiKey = apiKeys[api] ?? -1;
  const { minVersion = Infinity, maxVersion = -1 } = broker.versions[apiKey] ?? {};
  if (version < minVersion || version > maxVersion) return undefined;
  return sendAndRead(
    broker,
    { apiKey, apiName: api, apiVersion: version, encode: async () => write(new Encoder()) },
    read,
  );
}

function sendAndRead<Reply>(
  broker: Broker,
  request: Exchange['request'],
  read: (decoder: Decoder, version: number) => Reply,
): Promise<Reply> {
  const response = {
    // kafkajs reads a field of what is decoded, so that must be an object even where the reply is `undefined`.
    async decode(bytes: Buffer) {
      const reply = read(new Decoder(bytes), request.apiVersion);
      return { reply, clientSideThrottleTime: fieldOf(reply, 'clientSideThrottleTime') };
    },
    parse: async (decoded: unknown) => fieldOf(decoded, 'reply'),
  };
  return broker.connectionPool.send({ request, response }) as Promise<Reply>;
}
