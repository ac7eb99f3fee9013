import { types } from 'node:util';
import { isTransient, retry } from 'dogged';
import { freePort } from 'dogged/testing';
import { recordError } from '../../../../dist/core/format/errors/error-record';
import { hintsOf } from '../../../../dist/core/policy/hints';
import clients from '../../../support/clients';
import { listen } from '../../../support/http';
import { rejectionOf } from '../../../support/temporal';

// Under jest, Node's own errors come from another realm, and the AWS SDK would turn them into text.
const isInstance = Function.prototype[Symbol.hasInstance];
Object.defineProperty(Error, Symbol.hasInstance, {
  value(value) {
    return isInstance.call(this, value) || (this === Error && types.isNativeError(value));
  },
});

const JSON_TYPE = { 'content-type': 'application/json' };
const afterBody = (act) => (request, response) => request.resume().on('end', () => act(response));
const answering = (status, headers, body = '{"error":{"message":"no"}}') =>
  afterBody((response) => response.writeHead(status, { ...JSON_TYPE, ...headers }).end(body));
const errorAt = (client, url, timeoutMs = 20_000) => rejectionOf(clients[client](url, { method: 'POST', timeoutMs }));
const errorFrom = async (client, handler, timeoutMs?) => errorAt(client, await listen(handler), timeoutMs);
const meaningOf = (error) => ({
  outcome: hintsOf(error).outcome,
  transient: isTransient(error),
  status: recordError(error).status,
});

describe.each(Object.keys(clients))('through %s', (client) => {
  const lost = { outcome: 'unknown', transient: true, status: undefined };

  test('a reset, a closed connection and a timeout after sending are unknown outcomes', async () => {
    const errors = await Promise.all([
      errorFrom(
        client,
        afterBody(({ socket }) => socket.resetAndDestroy()),
      ),
      errorFrom(
        client,
        afterBody(({ socket }) => socket.end()),
      ),
      errorFrom(client, () => undefined, 1500),
    ]);
    expect(errors.map(meaningOf)).toEqual([lost, lost, lost]);
    expect(hintsOf(new Error('wrapped', { cause: errors[0] })).outcome).toBe('unknown');
  });

  test('a refused connection is not', async () => {
    const error = await errorAt(client, `http://127.0.0.1:${await freePort()}`);
    expect(meaningOf(error)).toEqual({ outcome: undefined, transient: true, status: undefined });
  });

  test.each([
    [401, {}, undefined, false],
    [429, { 'retry-after': '7' }, undefined, true],
    [403, { 'retry-after': '7' }, undefined, true],
    [503, { 'retry-after': '7' }, undefined, true],
    [503, {}, 'unknown', true],
    [502, {}, 'unknown', true],
  ])('status %d with %j has the outcome %s', async (status, headers, usual, transient) => {
    // Stripe's SDK may have repeated the call, and none of these is the answer that Stripe keeps for the first.
    const outcome = client === 'stripe' ? 'unknown' : usual;
    const error = await errorFrom(client, answering(status, headers));
    expect(meaningOf(error)).toEqual({ outcome, transient, status });
    expect(hintsOf(error)).toEqual({ outcome, retryAfter: headers['retry-after'] && 7000, retryable: undefined });
  });
});

// Octokit gives an empty result for such a reply, and throws nothing.
test.each(Object.keys(clients).filter((client) => client !== 'octokit'))(
  'a reply that breaks off is unknown through %s',
  async (client) => {
    const breakOff = afterBody((response) =>
      response.writeHead(200, { ...JSON_TYPE, 'content-length': 99 }).write('{', () => response.socket.end()),
    );
    expect(hintsOf(await errorFrom(client, breakOff, 3000)).outcome).toBe('unknown');
  },
);

test.each([
  ['stripe', 'card_declined'],
  ['axios', 'ERR_BAD_REQUEST'],
])("a provider's finer code is on record through %s", async (client, code) => {
  const body = '{"error":{"type":"card_error","code":"card_declined","decline_code":"insufficient_funds"}}';
  const error = await errorFrom(client, answering(402, {}, body));
  expect(recordError(error)).toMatchObject({ status: 402, code, subcode: 'insufficient_funds' });
});

test("another client's status changes the wait and never whether it is retried; isTransient and hints do", async () => {
  const waitsOf = async (error, options = {}) => {
    const waits = [];
    const stop = new AbortController();
    const listeners = [{ onError: ({ waitMs }) => (waits.push(waitMs), stop.abort()) }];
    await rejectionOf(retry(() => Promise.reject(error), { delay: 1, listeners, signal: stop.signal, ...options }));
    return waits[0];
  };
  const [refused, limited, forEver] = await Promise.all(
    [answering(401), answering(429, { 'retry-after': '7' }), answering(429, { 'retry-after': '99999999' })].map(
      (handler) => errorFrom('axios', handler),
    ),
  );
  expect(await Promise.all([refused, limited, forEver].map((error) => waitsOf(error)))).toEqual([1, 7000, 1]);
  expect(await waitsOf(refused, { retryIf: isTransient })).toBeUndefined();
  expect(await waitsOf(limited, { hints: () => ({ retryAfter: '2s' }) })).toBe(2000);
  expect(await waitsOf(limited, { hints: () => ({ retryable: false }) })).toBeUndefined();
});

test('isTransient is false for all that it does not know', () => {
  const unknown = [new Error('no'), new TypeError('x is undefined'), 'text', null, { code: 14 }, { status: 1, pid: 2 }];
  expect(unknown.filter(isTransient)).toEqual([]);
  expect(isTransient(new Error('wrapped', { cause: { retryable: true } }))).toBe(true);
});

test.each(['got', 'ky', 'node-fetch'])("the secrets of a URL in %s's message are masked", async (client) => {
  const url = await listen(
    afterBody((response) => (client === 'node-fetch' ? response.socket.destroy() : response.writeHead(500).end())),
  );
  const error = await errorAt(client, `${url}/bot1234567:aSecret/send?token=bSecret`);
  expect(error.message).toContain('aSecret');
  expect(JSON.stringify(recordError(new Error('wrapped', { cause: error }), { stack: true }))).not.toContain('Secret');
  expect(recordError(error).message).toContain(`${url}/***/send?token=***`);
});

test.each([
  ['cannot reach postgres://shop:p@ss/w0rd@db:5432/orders.', 'cannot reach postgres://***@db:5432/orders.'],
  ['POST /bot1234567:aSecret/send failed', 'POST /***/send failed'],
  ['see https://example.com:8443/docs/errors, then 1/2', 'see https://example.com:8443/docs/errors, then 1/2'],
  ["open '/var/lib/a-long-file-name.json'", "open '/var/lib/a-long-file-name.json'"],
])('%s is recorded as %s', (message, masked) => {
  expect(recordError(new Error(message)).message).toBe(masked);
});

test.each(['aws', 'got', 'ky', 'superagent'])(
  '%s loses a reply, retries by itself and is turned away: the doubt stays',
  async (client) => {
    let calls = 0;
    const url = await listen(
      afterBody((response) =>
        ++calls === 1 ? response.socket.resetAndDestroy() : response.writeHead(429, JSON_TYPE).end('{}'),
      ),
    );
    const error = await rejectionOf(clients[client](url, { method: 'PUT', timeoutMs: 20_000, retries: 1 }));
    expect([calls, recordError(error).status, hintsOf(error).outcome]).toEqual([2, 429, 'unknown']);
  },
);
