import { hash } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { digest } from '../../core/runtime/ids';
import { defaultLogger, type AttemptLog } from '../../core/runtime/log';

// A provider refuses a second write under one idempotency key, or answers it with the first one's reply.

const KEYS_REMEMBERED = 10_000;
const WARNED = 'warned';

/** By origin and key: what was written under it. */
const writes = new LRUCache<string, string>({ max: KEYS_REMEMBERED });

function contentOfBody(body: RequestInit['body']): string | undefined {
  if (typeof body === 'string' || body instanceof URLSearchParams) return String(body);
  return body instanceof Uint8Array || body instanceof ArrayBuffer ? hash('sha256', new Uint8Array(body)) : undefined;
}

export function warnIfKeyIsShared(url: URL, { method, body }: RequestInit, key: string, log?: AttemptLog): void {
  const place = `${url.origin} ${key}`;
  const write = digest([method?.toUpperCase(), url.href, contentOfBody(body)], 16);
  const earlier = writes.get(place) ?? write;
  writes.set(place, earlier === write ? write : WARNED);
  if (earlier === write || earlier === WARNED) return;
  (log ?? defaultLogger()).warn(
    { origin: url.origin },
    "two different writes went to one origin under one Idempotency-Key; give each its own, with context.keyFor('a name')",
  );
}
