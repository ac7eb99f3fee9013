// A provider answers a second write under one idempotency key with the first one's reply, so that write is never made.
import { hash } from 'node:crypto';
import { currentCall } from '../../core/operation/current-call';
import { ConfigurationError } from '../../core/policy/check-settings';
import { digest } from '../../core/runtime/ids';
import { withoutTimes } from '../../core/runtime/times-in-text';

interface Write {
  /** Its method and URL. */
  target: string;
  body: string;
  /** The same for two bodies that differ only by the times in them. */
  timelessBody: string;
  /** The try of a `retry` that made it, or else the attempt. */
  madeIn?: object;
  hasFailed: boolean;
}

/** By attempt, and then by origin and key. Each attempt begins afresh, so its body may differ from the last one's. */
const attempts = new WeakMap<object, Map<string, Write>>();

async function textOf(body: RequestInit['body']): Promise<string> {
  if (body instanceof FormData)
    return JSON.stringify(await Promise.all([...body].map(async ([name, part]) => [name, await textOf(part)])));
  return Buffer.from(await new Response(body).arrayBuffer()).toString('latin1');
}

function repeats(write: Write, earlier: Write): boolean {
  if (write.target !== earlier.target) return false;
  if (write.body === earlier.body) return true;
  return earlier.hasFailed && (write.timelessBody === earlier.timelessBody || write.madeIn !== earlier.madeIn);
}

/** The first write may have acted, so the run is in doubt, and no patch may make it again under another key. */
function sharedKeyError({ origin }: URL): Error {
  const error = new ConfigurationError(
    `a second, different write to ${origin} has the Idempotency-Key of the first, and was not sent; ` +
      "give it a key of its own, with context.keyFor('a name')",
  );
  return Object.assign(error, { retryable: false, outcome: 'unknown' });
}

/** Sends the write, unless another of this attempt has had its key. Outside an attempt, `context` stands for one. */
export async function asOnlyWriteOfItsKey<Reply>(
  { url, init, key }: { url: URL; init: RequestInit; key: string },
  context: object,
  send: () => Promise<Reply>,
): Promise<Reply> {
  const madeIn = currentCall.getStore();
  const attempt = madeIn?.ofOperation ?? madeIn ?? context;
  const text = await textOf(init.body);
  const write: Write = {
    target: digest([init.method?.toUpperCase(), url.href]),
    body: hash('sha256', text),
    timelessBody: hash('sha256', withoutTimes(text)),
    madeIn,
    hasFailed: false,
  };
  const writes = attempts.get(attempt) ?? new Map<string, Write>();
  attempts.set(attempt, writes);
  const place = `${url.origin} ${key}`;
  const earlier = writes.get(place);
  if (earlier && !repeats(write, earlier)) throw sharedKeyError(url);
  writes.set(place, write);
  return send().catch((error: unknown) => {
    write.hasFailed = earlier?.hasFailed ?? true;
    throw error;
  });
}
