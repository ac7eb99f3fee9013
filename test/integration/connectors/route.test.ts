import { durableRoute, request } from 'dogged/http';
import { until } from 'dogged/testing';
import express from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { z } from 'zod';
import { atEnd } from '../../support/cleanup';
import { listen, post } from '../../support/http';
import { failing, operation, rejectionOf, serve, unique } from '../../support/temporal';

const calls = [];
const route = durableRoute(
  {
    name: unique('route'),
    body: z.object({ failures: z.number(), status: z.number().optional(), field: z.string().default('statusCode') }),
    retry: { delay: 300 },
    caller: ({ headers }) => headers['x-tenant'] ?? '',
  },
  (kept, reply, { attempt }) => {
    calls.push(kept.params.id);
    if (attempt <= kept.body.failures) failing('down', { [kept.body.field]: kept.body.status })();
    reply.status(201).header('x-attempt', String(attempt)).send(kept);
  },
);
const fetching = operation({
  input: z.object({ id: z.string(), url: z.string() }),
  run: ({ url }, context) => request(url, {}, context),
});
let app;
beforeAll(async () => void (app = await serve([route, fetching])));

function mount(server) {
  server.post('/things/:id', route.handler(app.client));
  server.get(route.pollPath, route.poll(app.client));
  return server;
}

const FRAMEWORKS = {
  'Express 4': () => listen(mount(express4().use(express4.json()))),
  'Express 5': () => listen(mount(express().use(express.json()))),
  Fastify() {
    const server = mount(Fastify({ forceCloseConnections: true }));
    atEnd(() => server.close());
    return server.listen({ port: 0, host: '127.0.0.1' });
  },
};

describe.each(Object.keys(FRAMEWORKS))('on %s', (framework) => {
  let url;
  beforeAll(async () => void (url = await FRAMEWORKS[framework]()));
  const send = (body, headers, id = '7') => post(`${url}/things/${id}?tag=a&tag=b`, body, headers);
  const ended = (poll) =>
    until(
      async () => {
        const response = await fetch(url + poll);
        return response.status === 200 && response.json();
      },
      { everyMs: 200 },
    );

  test.each(['status', 'statusCode'])('a 402 in %s is the answer, and again for a repeat of the key', async (field) => {
    const [id, body] = [unique('thing'), { failures: 9, status: 402, field }];
    const statuses = [(await send(body)).status];
    for (const key of [id, id]) statuses.push((await send(body, { 'idempotency-key': key }, id)).status);
    expect([statuses, calls.filter((called) => called === id).length]).toEqual([[402, 402, 402], 1]);
  });

  test('a request that works is answered at once', async () => {
    const response = await send({ failures: 0 });
    expect([response.status, response.headers.get('x-attempt'), (await response.json()).path]).toEqual([
      201,
      '1',
      '/things/7',
    ]);
  });

  test('a failed one gets 202, and is run again without its credentials', async () => {
    const response = await send(
      { failures: 2 },
      { authorization: 'Bearer SECRET', cookie: 'sid=SECRET', 'x-request-id': 'r1' },
    );
    expect(response.status).toBe(202);
    const { poll } = await response.json();
    const outcome = await ended(poll);
    expect(outcome).toMatchObject({
      status: 'succeeded',
      response: {
        status: 201,
        body: {
          method: 'POST',
          params: { id: '7' },
          query: { tag: ['a', 'b'] },
          body: { failures: 2 },
          headers: { 'x-request-id': 'r1' },
        },
      },
    });
    expect(JSON.stringify(outcome)).not.toContain('SECRET');
    expect((await fetch(url + poll, { headers: { 'x-tenant': 'another' } })).status).toBe(404);
  });

  test('one that never works is parked', async () => {
    expect(await ended((await send({ failures: 9 })).headers.get('location'))).toEqual({
      status: 'parked',
      reason: 'exhausted',
    });
  });

  test('the same Idempotency-Key runs once, and with another body gets 422', async () => {
    const id = unique('key');
    const statuses = [];
    for (const failures of [0, 0, 1]) statuses.push((await send({ failures }, { 'idempotency-key': id }, id)).status);
    expect(statuses).toEqual([201, 201, 422]);
    expect(calls.filter((called) => called === id)).toHaveLength(1);
  });

  test("the caller's own fault is answered, not retried", async () => {
    expect((await send({ failures: 'x' })).status).toBe(400);
    expect((await send({ failures: 1, status: 403 })).status).toBe(403);
    expect((await send({ failures: 1, status: 403 }, { 'idempotency-key': unique('key') })).status).toBe(403);
  });
});

test('a credential cannot be put on the list of kept headers', () => {
  expect(() => durableRoute({ name: 'r', headers: ['Authorization'] }, () => undefined)).toThrow(
    'no credential or cookie',
  );
});

test('a Retry-After past the limits parks the run with that reason', async () => {
  const url = await listen((_request, response) => response.writeHead(429, { 'retry-after': '99999999999' }).end());
  expect(await rejectionOf(app.client.execute(fetching, { id: '1', url }))).toMatchObject({
    reason: 'retry-after',
    deadLetterId: expect.any(String),
  });
});
