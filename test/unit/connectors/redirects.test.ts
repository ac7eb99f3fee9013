import { request } from 'dogged/http';
import { listen } from '../../support/http';
import { rejectionOf } from '../../support/temporal';

const headers = { 'x-api-key': 'SECRET', accept: 'text/plain', range: 'bytes=0-9' };

async function redirecting(status, { sameOrigin = false } = {}) {
  const arrived = [];
  const land = (incoming, response) => (
    arrived.push({ method: incoming.method, ...incoming.headers }),
    response.end('there')
  );
  const other = await listen(land);
  const location = `${sameOrigin ? '' : other}/sign-in?token=SECRET`;
  const url = await listen((incoming, response) =>
    incoming.url === '/' ? response.writeHead(status, { location }).end() : land(incoming, response),
  );
  return { url, other, arrived };
}

test.each([301, 302, 303])(
  'a POST that a %d would turn into a GET fails, names the redirect and sends nothing on',
  async (status) => {
    const { url, other, arrived } = await redirecting(status);
    const error = await rejectionOf(request(url, { method: 'POST', headers, body: '{}' }));
    expect({ ...error }).toMatchObject({ name: 'HttpError', status, retryable: false, outcome: 'unknown' });
    expect(error.message).toContain(`a redirect to ${other}/sign-in; following it would turn the POST into a GET`);
    expect(arrived).toEqual([]);
  },
);

test.each([
  [302, 'GET'],
  [307, 'POST'],
])('a %d takes a %s to another origin with only its harmless headers', async (status, method) => {
  const { url, other, arrived } = await redirecting(status);
  const response = await request(url, { method, headers });
  expect([response.redirected, new URL(response.url).origin, await response.text()]).toEqual([true, other, 'there']);
  expect(arrived).toMatchObject([{ method, accept: 'text/plain', range: 'bytes=0-9' }]);
  expect(arrived[0]['x-api-key']).toBeUndefined();
});

test('the same origin keeps every header, a loop ends, and "manual" is left to the caller', async () => {
  const { url, arrived } = await redirecting(308, { sameOrigin: true });
  await request(url, { method: 'PUT', headers, body: '{}' });
  expect(arrived).toMatchObject([{ method: 'PUT', 'x-api-key': 'SECRET' }]);
  expect((await request(url, { redirect: 'manual' })).status).toBe(308);
  const loop = await listen((_incoming, response) => response.writeHead(302, { location: '/' }).end());
  expect((await rejectionOf(request(loop))).message).toContain('more than 20 redirects');
});
