import { request as forward } from 'node:http';
import { consoleHandler, startConsole } from 'dogged';
import { until } from 'dogged/testing';
import express from 'express';
import { launchBrowser, openPage } from '../../support/browser';
import { stopAtEnd } from '../../support/cleanup';
import { listen, post } from '../../support/http';
import { dogged } from '../../support/processes';
import { failing, operation, park, parked, rejectionOf, serve, unique } from '../../support/temporal';

const op = operation({ retry: { maxAttempts: 1 }, run: failing() });
const NAME = 'équipe-paiements';
const signedIn = ({ headers }) => (headers.cookie === 'session=good' ? NAME : undefined);
let app, browser;

beforeAll(async () => ([app, browser] = await Promise.all([serve([op]), launchBrowser()])));

/** As a company's sign-in does: it names the visitor in a header, and may take the prefix off. */
function proxyTo(target, { strip, headers: added }) {
  return listen((request, response) => {
    const { 'x-user': _sent, ...headers } = { ...request.headers, ...added, host: new URL(target).host };
    if (signedIn(request)) headers['x-user'] = Buffer.from(NAME).toString('latin1');
    const path = strip ? request.url.replace('/ops/dogged', '') : request.url;
    request.pipe(
      forward(new URL(target).origin, { path, method: request.method, headers }, (answer) =>
        answer.pipe(response.writeHead(answer.statusCode, answer.headers)),
      ).on('error', () => response.destroy()),
    );
  });
}

const WAYS = {
  async 'on Express, behind express.json() and a CORS that allows anyone'() {
    const server = express().use(express.json());
    server.use((request, response, next) => {
      response.set({
        'access-control-allow-origin': request.headers.origin ?? '*',
        'access-control-allow-credentials': 'true',
        'access-control-allow-headers': 'content-type',
      });
      return request.method === 'OPTIONS' ? response.end() : next();
    });
    return `${await listen(server.use('/ops/dogged', await consoleHandler({ client: app.client, user: async (request) => signedIn(request) })))}/ops/dogged`;
  },
  "on Node's own server, with basePath": async () =>
    `${await listen(await consoleHandler({ client: app.client, user: signedIn, basePath: '/ops/dogged' }))}/ops/dogged`,
  async 'from the command line, behind a proxy that keeps the prefix'() {
    const flags = [
      '--port',
      '0',
      '--base-path',
      '/ops/dogged',
      '--user-header',
      'X-User',
      '--task-queue',
      app.taskQueue,
    ];
    return `${await proxyTo((await dogged(['console', ...flags]).said(/http:\S+/))[0], {})}/ops/dogged`;
  },
  async 'behind a proxy that takes the prefix off and sends the token'() {
    const token = 'a-long-enough-token';
    const { url } = stopAtEnd(await startConsole({ client: app.client, port: 0, token, userHeader: 'x-user' }));
    expect((await fetch(`${url}/api/about`, { headers: { 'x-user': 'anyone' } })).status).toBe(401);
    return `${await proxyTo(url, { strip: true, headers: { authorization: `Bearer ${token}` } })}/ops/dogged/`;
  },
};

test.each(Object.keys(WAYS))(
  "%s, the audit has the sign-in's name, and another site can change nothing",
  async (way) => {
    const [start, key] = [await WAYS[way](), unique('order')];
    const [url, id] = [start.replace(/\/$/, ''), await park(app.client, op, { id: key })];
    await parked(app.client, 1, { text: key });
    for (const path of ['/', '/api/groups', '/page/main.js'])
      expect((await fetch(url + path, { headers: { 'x-user': 'anyone' } })).status).toBe(401);

    const { page, errors } = await openPage(browser);
    await page.context().addCookies([{ name: 'session', value: 'good', url: new URL(url).origin }]);
    const form = `<form method="post" enctype="text/plain" action="${url}/api/discard"><input name='{"id":"${id}","note":"' value='"}'></form>`;
    await page.goto(await listen((_request, response) => response.setHeader('content-type', 'text/html').end(form)));
    const init = {
      method: 'POST',
      credentials: 'include',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ id }),
    };
    await page.evaluate(`fetch('${url}/api/discard', ${JSON.stringify(init)}).then(() => 0, () => 0)`);
    await Promise.all([page.waitForURL(/api/), page.evaluate('document.forms[0].submit()')]);
    expect((await app.letters.get(id)).state).toBe('parked');

    await page.goto(start);
    await page.getByLabel('Key').fill(key);
    await page.keyboard.press('Enter');
    await page.getByRole('link', { name: id }).click();
    await page.getByRole('heading', { name: id }).waitFor();
    await page.reload();
    await page.getByText('Unchanged, and it fits').waitFor();
    await page.getByRole('button', { name: 'Redrive…' }).click();
    await page.getByRole('button', { name: 'Redrive it' }).click();
    await page.getByText(`redrive by ${NAME}`).waitFor();
    // The audit shows a redrive from its start, and a discard is refused until it has failed.
    await until(async () => (await app.letters.get(id)).state === 'parked');
    await post(`${url}/api/discard`, { id, by: 'someone else' }, { cookie: 'session=good' });
    await until(async () => (await app.letters.get(id)).state === 'discarded');
    expect([(await app.letters.get(id)).audit.at(-1), errors]).toMatchObject([{ action: 'discard', by: NAME }, []]);
  },
);

test('the header is not believed off loopback without the token', async () => {
  const refused = await rejectionOf(
    startConsole({ client: app.client, port: 0, host: '0.0.0.0', userHeader: 'x-user' }),
  );
  expect(refused.message).toMatch(/needs a token/);
});
