import { Readable } from 'node:stream';
import { text as textOf } from 'node:stream/consumers';
import { inspect } from 'node:util';
import { defineOperation, retry } from 'dogged';
import { HttpError, request } from 'dogged/http';
import { freePort, simulate } from 'dogged/testing';
import { z } from 'zod';
import { listen } from '../../support/http';
import { rejectionOf } from '../../support/temporal';

const POST = { method: 'POST', body: '{}' };
const context = { idempotencyKey: 'key-1' };
const failureAt = async (handler, init = POST, given = context) =>
  rejectionOf(request(await listen(handler), init, given));
const answering = (status, headers, body) => (_request, response) => response.writeHead(status, headers).end(body);

test('it sends the idempotency key and gives the response', async () => {
  const url = await listen(({ headers }, response) => response.end(headers['idempotency-key']));
  expect(await (await request(url, POST, context)).text()).toBe('key-1');
});

test.each([
  [400, false, undefined],
  [401, false, undefined],
  [404, false, undefined],
  [422, false, undefined],
  [501, false, undefined],
  [408, true, undefined],
  [429, true, undefined],
  [409, true, 'unknown'],
  [500, true, 'unknown'],
  [502, true, 'unknown'],
  [503, true, 'unknown'],
  [504, true, 'unknown'],
])('status %d has retryable %s and outcome %s', async (status, retryable, outcome) => {
  const error = await failureAt(answering(status, {}, 'why'));
  expect(error).toBeInstanceOf(HttpError);
  expect({ ...error }).toMatchObject({ status, body: 'why', retryable, outcome });
});

test('a read is never in doubt, a 409 with no key is final, and Stripe-Should-Retry overrides the status', async () => {
  expect((await failureAt(answering(500), {})).outcome).toBeUndefined();
  expect((await failureAt(answering(409), POST, {})).retryable).toBe(false);
  expect((await failureAt(answering(400, { 'stripe-should-retry': 'true' }))).retryable).toBe(true);
  expect((await failureAt(answering(503, { 'stripe-should-retry': 'false' }))).retryable).toBe(false);
});

test('a 503 that says when to come back was not acted on, and a 403 that does is a rate limit', async () => {
  const hintsOf = async (...answer) => {
    const { retryable, retryAfter, outcome } = await failureAt(answering(...answer));
    return [retryable, retryAfter && Math.round(retryAfter / 60_000), outcome];
  };
  const reset = String(Math.round(Date.now() / 1000) + 600);
  expect(await hintsOf(503, { 'retry-after': '120' })).toEqual([true, 2, undefined]);
  expect(await hintsOf(403, { 'retry-after': '120' })).toEqual([true, 2, undefined]);
  expect(await hintsOf(403, { 'x-ratelimit-remaining': '0', 'x-ratelimit-reset': reset })).toEqual([
    true,
    10,
    undefined,
  ]);
  expect(await hintsOf(403, { 'x-ratelimit-remaining': '9', 'x-ratelimit-reset': reset })).toEqual([
    false,
    undefined,
    undefined,
  ]);
});

describe('Retry-After', () => {
  const waitMs = async (text) => (await failureAt(answering(429, { 'retry-after': text }))).retryAfter;

  test.each(['Sun, 06 Nov 2044 08:49:37 GMT', 'Sunday, 06-Nov-44 08:49:37 GMT', 'Sun Nov  6 08:49:37 2044'])(
    '%s is read as a date in GMT',
    async (text) => {
      expect(Math.abs((await waitMs(text)) + Date.now() - Date.UTC(2044, 10, 6, 8, 49, 37))).toBeLessThan(60_000);
    },
  );

  test.each([
    ['120', 120_000],
    ['99999999999', 99_999_999_999_000],
    ['0', undefined],
    ['-5', undefined],
    ['soon 2099', undefined],
    ['Sun, 06 Nov 1994 08:49:37 GMT', undefined],
  ])('%s gives %s', async (text, ms) => {
    expect(await waitMs(text)).toBe(ms);
  });
});

test('a refused connection was not acted on, and a reset may have been', async () => {
  const refused = await rejectionOf(request(`http://127.0.0.1:${await freePort()}`, POST));
  expect({ ...refused }).toMatchObject({
    name: 'NetworkError',
    code: 'ECONNREFUSED',
    retryable: true,
    outcome: undefined,
  });
  expect(await failureAt(({ socket }) => socket.resetAndDestroy())).toMatchObject({
    retryable: true,
    outcome: 'unknown',
  });
});

test('a failure while the body is read carries hints too', async () => {
  const url = await listen(({ socket }, response) =>
    response.writeHead(200, { 'content-length': 99 }).write('{', () => socket.end()),
  );
  expect(await rejectionOf(request(url, POST).then((response) => response.json()))).toMatchObject({
    name: 'NetworkError',
    retryable: true,
    outcome: 'unknown',
  });
});

test("the attempt's signal ends the request", async () => {
  const controller = new AbortController();
  expect(await failureAt(() => controller.abort('timed out'), POST, { signal: controller.signal })).toBe('timed out');
});

test('an error body that never ends is cut', async () => {
  expect(
    (await failureAt((_request, response) => response.writeHead(500).write('x'.repeat(1_000_000)))).body,
  ).toHaveLength(4096);
  expect((await failureAt((_request, response) => response.writeHead(500).write('stalled'))).body).toBe('stalled');
});

test('no secret from a header or URL is in an error, even where the server echoes it', async () => {
  const url = await listen((incoming, response) =>
    response.writeHead(401).end(JSON.stringify([incoming.url, incoming.headers])),
  );
  const headers = { authorization: 'Bearer SECRET-1', cookie: 'sid=SECRET-2', 'x-api-key': 'SECRET-3' };
  const errors = await Promise.all(
    [
      request(`${url}/hooks/SECRET-in-the-path?token=SECRET%2F4`, { headers }),
      request(url.replace('//', '//user:SECRET-5@')),
      request(url, { headers: { authorization: 'SECRET\n6' } }),
      request('not a url?token=SECRET-7'),
    ].map(rejectionOf),
  );
  expect(errors[0].body).toContain('"x-api-key":"***"');
  expect(inspect(errors, { depth: 9 })).not.toContain('SECRET');
});

describe('a body that can be read only once', () => {
  const echo = () => listen(async (incoming, response) => response.end(`${incoming.method} ${await textOf(incoming)}`));
  const withBody = (body) => (url) => [url, { method: 'POST', body }];

  test.each([
    ["Node's stream", withBody(Readable.from(['nine ', 'hundred']))],
    ['a web stream', withBody(new Blob(['nine hundred']).stream())],
    ['a Request', (url) => [new Request(url, { method: 'POST', body: 'nine hundred' })]],
    ['a Request as the body', (url) => withBody(new Request(url, { method: 'POST', body: 'nine hundred' }))(url)],
  ])('%s is sent whole on every try', async (_title, argumentsFor) => {
    const args = argumentsFor(await echo());
    const send = async () => (await request(...args)).text();
    expect([await send(), await send()]).toEqual(['POST nine hundred', 'POST nine hundred']);
  });

  test('a stream that is too long to keep is sent once, and then refused', async () => {
    const args = withBody(Readable.from(Array(10).fill('x'.repeat(1024 * 1024))))(await echo());
    expect((await (await request(...args)).text()).length).toBe(5 + 10 * 1024 * 1024);
    expect(await rejectionOf(request(...args))).toMatchObject({
      retryable: false,
      message: expect.stringContaining('over 8 MiB'),
    });
  });
});

describe('writes under one idempotency key', () => {
  /** Runs `run` against a server that fails its first `failures` requests. Gives the outcome, and what the server got. */
  async function played(run, failures = 0) {
    const got = [];
    const url = await listen((incoming, response) =>
      response.writeHead(got.push(incoming.url) > failures ? 200 : 500).end(),
    );
    const write = (path, body, context) => request(url + path, { method: 'POST', body }, context);
    const operation = defineOperation({
      name: 'pay',
      input: z.string(),
      run: (_input, context) => run(write, context, url),
    });
    return { got, ...(await simulate(operation, 'order')) };
  }
  const formOf = (text) => {
    const form = new FormData();
    form.append('file', new Blob([text]));
    return form;
  };

  test.each([
    ['another path', ['/customers', 'a'], ['/charges', 'a']],
    ['another body', ['/charges', '{"cents":1}'], ['/charges', '{"cents":2}']],
    ['another file', ['/files', formOf('a')], ['/files', formOf('b')]],
    ['another time, after a success', ['/readings', '2027-01-02T08:00:00Z'], ['/readings', '2027-01-02T08:00:01Z']],
  ])('a second with %s is refused before it is sent, and the run is in doubt', async (_what, first, second) => {
    const { got, reason, attempts } = await played(async (write, context) => {
      await retry(() => write(...first, context));
      await write(...second, { idempotencyKey: context.idempotencyKey });
    });
    expect([got.length, reason]).toEqual([1, 'non-retryable']);
    expect(attempts).toMatchObject([
      { outcome: 'unknown', error: { message: expect.stringContaining('context.keyFor') } },
    ]);
  });

  test('and so is one that follows a failure', async () => {
    const { got, reason } = await played(
      (write, context) => write('/charges', 'a', context).catch(() => write('/charges', 'b', context)),
      1,
    );
    expect([got.length, reason]).toEqual([1, 'non-retryable']);
  });

  let tries = 0;
  const stamped = () => JSON.stringify({ at: new Date(Date.now() + ++tries), ms: Date.now() + tries });
  test.each([
    ['by the next attempt', (send) => send()],
    ['by retry', (send) => retry(send, { delay: 0 })],
    ['by hand', (send) => send().catch(send)],
  ])('a retry %s, whose body differs by a time, is sent', async (_how, again) => {
    const { got, status } = await played(
      async (write, context) => void (await again(() => write('/charges', stamped(), context))),
      1,
    );
    expect([got.length, status]).toEqual([2, 'succeeded']);
  });

  test('a repeat, a read and a write with a key of its own are sent', async () => {
    const { got, status } = await played(async (write, context, url) => {
      for (const body of ['a', 'a']) await write('/charges', body, context);
      await request(`${url}/charges/1`, {}, context);
      await write('/receipts', 'b', { idempotencyKey: context.keyFor('receipt') });
    });
    expect([got.length, status]).toEqual([4, 'succeeded']);
  });
});
