import { request } from 'node:http';
import { startConsole } from 'dogged';
import { stopAtEnd } from '../../support/cleanup';
import { clientFor, unique } from '../../support/temporal';

const TOKEN = 'a-long-enough-token';

async function consoleWith(options) {
  const client = await clientFor({ taskQueue: unique('queue') });
  const { url } = stopAtEnd(await startConsole({ client, port: 0, ...options }));
  // fetch would not send another Host.
  return (path, headers, body) =>
    new Promise((resolve, reject) => {
      const method = body === undefined ? 'GET' : 'POST';
      request(url + path, { method, headers: { 'content-type': 'application/json', ...headers } }, (response) =>
        resolve(response.resume().statusCode),
      )
        .on('error', reject)
        .end(body);
    });
}

test('it refuses other sites, other host names, forms and large bodies', async () => {
  const status = await consoleWith();
  const body = '{"id":"dlq/none/1"}';
  expect(await status('/api/groups')).toBe(200);
  expect(await status('/api/discard', {}, body)).toBe(404);
  expect(await status('/api/groups', { host: 'rebound.example' })).toBe(403);
  expect(await status('/api/discard', { origin: 'http://other.example' }, body)).toBe(403);
  expect(await status('/%61pi/groups', { 'sec-fetch-site': 'cross-site' })).toBe(403);
  expect(await status('/api/discard', { 'content-type': 'text/plain' }, body)).toBe(415);
  expect(await status('/api/discard', { 'content-length': 5_000_000 }, body)).toBe(413);
  expect(await status('/api/bulk/discard', {}, '{"filter":{"grup":"x"}}')).toBe(400);
});

test('a token guards every route of the API, and read-only allows no change', async () => {
  const status = await consoleWith({ token: TOKEN, readOnly: true });
  const authorization = `Bearer ${TOKEN}`;
  expect([
    await status('/api/groups'),
    await status('/api/groups', { authorization: 'Bearer wrong' }),
    await status('/api/groups', { authorization }),
  ]).toEqual([401, 401, 200]);
  for (const path of ['redrive', 'discard', 'bulk/redrive', 'bulk/discard', 'bulk/cancel'])
    expect(await status(`/api/${path}`, { authorization }, '{}')).toBe(403);
});

test('off loopback it will not start without a token', async () => {
  await expect(consoleWith({ host: '0.0.0.0' })).rejects.toThrow('needs a token');
});
