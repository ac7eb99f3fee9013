// A stream, or the body of a `Request`, can be read only once. This makes each try send all of it, or fail at once.
import { Readable } from 'node:stream';
import { fieldOf } from '../../core/policy/error-classes';
import { NetworkError } from './errors';

/** A longer stream is sent as it comes, and only once. */
const MOST_KEPT_BYTES = 8 * 1024 * 1024;

type Chunk = Uint8Array | string;

export function unsendable(why: string): NetworkError {
  return new NetworkError(`the request was not sent: ${why}`, 'ERR_INVALID_REQUEST', { retryable: false });
}

class Recording {
  private readonly kept: Promise<IteratorResult<Chunk>>[] = [];
  private readonly source: AsyncIterator<Chunk>;
  private bytes = 0;

  constructor(stream: AsyncIterable<Chunk>) {
    this.source = stream[Symbol.asyncIterator]();
    this.readAhead().catch(() => undefined);
  }

  get isWhole(): boolean {
    return this.bytes <= MOST_KEPT_BYTES;
  }

  async *play(): AsyncGenerator<Uint8Array> {
    for (let index = 0; ; index++) {
      const { done, value } = await this.chunkAt(index);
      if (done) return;
      yield typeof value === 'string' ? Buffer.from(value) : value;
    }
  }

  /** So that a file is closed though its request has failed before reading it. */
  private async readAhead(): Promise<void> {
    for (let index = 0; this.isWhole; index++) {
      const { done, value } = await this.chunkAt(index);
      if (done) return;
      this.bytes += value.length;
    }
  }

  private chunkAt(index: number): Promise<IteratorResult<Chunk>> {
    const chunk = this.kept[index] ?? this.source.next();
    if (this.isWhole) this.kept[index] = chunk;
    return chunk;
  }
}

const recordings = new WeakMap<object, Recording>();

function isStream(body: unknown): body is AsyncIterable<Chunk> {
  return Symbol.asyncIterator in Object(body);
}

function playFromStart(stream: AsyncIterable<Chunk>): AsyncIterable<Uint8Array> {
  const known = recordings.get(stream);
  const cure = 'make the stream inside the function that is retried';
  if (known && !known.isWhole)
    throw unsendable(`its body is a stream of over 8 MiB, which an earlier try has read; ${cure}`);
  if (!known && (fieldOf(stream, 'locked') === true || Readable.isDisturbed(stream as Readable)))
    throw unsendable(`its body is a stream that has been read already; ${cure}`);
  const recording = known ?? new Recording(stream);
  recordings.set(stream, recording);
  return recording.play();
}

async function bytesOfRequest(request: Request): Promise<ArrayBuffer | undefined> {
  if (request.bodyUsed) throw unsendable('the body of its Request has been read already; pass a clone');
  return request.body ? request.clone().arrayBuffer() : undefined;
}

async function initOf(request: Request): Promise<RequestInit> {
  const { method, headers, signal, redirect } = request;
  return { method, headers, signal, redirect, body: await bytesOfRequest(request) };
}

/** The arguments of `fetch`, with a body that this try can read from its start. */
export async function withFreshBody(
  target: string | URL | Request,
  given: RequestInit,
): Promise<[string | URL, RequestInit]> {
  const isRequest = target instanceof Request;
  const init = {
    ...(isRequest && (await initOf(target))),
    ...(given instanceof Request ? await initOf(given) : given),
  };
  const { body } = init;
  if (body instanceof Request) init.body = await bytesOfRequest(body);
  if (isStream(body)) Object.assign(init, { body: playFromStart(body), duplex: 'half' });
  return [isRequest ? target.url : target, init];
}
