import { startConsole } from 'dogged';
import { until } from 'dogged/testing';
import { numbered, oneBatchOf } from '../../support/batches';
import { launchBrowser, openPage } from '../../support/browser';
import { stopAtEnd } from '../../support/cleanup';
import { post } from '../../support/http';
import { bridgeFor, topicWith } from '../../support/kafka';
import { attemptsMade, collect, failing, operation, park, parked, serveOnOwnTemporal } from '../../support/temporal';

const MARKUP = "<img src=x onerror=alert(1)>' OR 1=1";
const retry = { maxAttempts: 5, delay: '1h' };
const refund = operation({
  name: 'refund',
  retry,
  run: ({ cents }) => failing(cents ? MARKUP : 'the bank is down', { retryable: cents !== 2 })(),
});
const ingest = operation({ name: 'ingest', retry, run: failing('the store is down') });
let app, url, browser;

beforeAll(async () => {
  [app, browser] = await Promise.all([serveOnOwnTemporal([refund, ingest]), launchBrowser()]);
  const { client } = app;
  const orders = [
    ...Array.from({ length: 28 }, (_, index) => ({ id: String(8001 + index) })),
    { id: MARKUP, cents: 1 },
  ];
  await Promise.all(orders.map(async (order) => attemptsMade(client, (await client.start(refund, order)).id, 1)));
  await park(client, refund, { id: 'declined', cents: 2 });
  await bridgeFor(client, { topic: await topicWith(numbered(40)), operation: ingest, batch: oneBatchOf(40) });
  await until(async () => (await collect(client.runs())).length === 30, { everyMs: 500 });
  await parked(client, 1);
  ({ url } = stopAtEnd(await startConsole({ client, port: 0 })));
});

const cells = (page, name) => page.locator('.operations tbody tr', { hasText: name }).locator('td').allTextContents();

test('client.runs finds by operation and key, and a start by name is listed once', async () => {
  const { client } = app;
  expect(await collect(client.runs({ key: MARKUP }))).toEqual([
    { id: `refund/${MARKUP}`, operation: 'refund', key: MARKUP, startedAt: expect.any(String) },
  ]);
  expect(await collect(client.runs({ operation: 'ingest' }))).toMatchObject([{ operation: 'ingest', events: 40 }]);
  const { id } = await client.start('ingest', { id: 'named' });
  await until(async () => (await collect(client.runs({ key: 'named' }))).length > 0, { everyMs: 500 });
  expect(await collect(client.runs({ operation: 'ingest' }))).toHaveLength(2);
  await client.cancel(id);
  await app.letters.discard((await parked(client, 1, { operation: 'ingest' }))[0].id);
  await until(
    async () => (await client.temporal.workflow.count("WorkflowType = 'ingest' AND CloseTime IS NULL")).count === 0,
    { everyMs: 500 },
  );
  await parked(client, 1);
});

test('an operator sees what is retrying, pauses and resumes it, hurries one run and cancels it', async () => {
  const { page, errors, outside, shoot } = await openPage(browser);
  await page.goto(url);
  await page.getByRole('heading', { name: 'Operations' }).waitFor();
  expect([await cells(page, 'refund'), await cells(page, 'ingest')]).toEqual([
    ['refund', '29', '0', '1', 'no', 'Pause…'],
    ['ingest', '1', '0', '0', 'no', 'Pause…'],
  ]);
  await page
    .getByRole('row', { name: /^refund/ })
    .getByRole('button')
    .click();
  await page.getByLabel('For how long').fill('30m');
  await page.getByLabel('Your name').fill('on-call');
  await page.getByLabel('Why').fill('the bank has asked us to stop');
  await page.getByRole('button', { name: 'Pause it' }).click();
  await page.getByText('paused by on-call').waitFor();
  await shoot('console-overview');
  expect(await app.client.paused()).toMatchObject([{ operation: 'refund', until: expect.any(String) }]);
  await page.getByRole('button', { name: 'Resume…' }).click();
  await page.getByRole('button', { name: 'Resume it' }).click();
  await until(async () => (await app.client.paused()).length === 0);

  await page.getByText('it was resumed').waitFor();
  const dismiss = page.getByRole('button', { name: 'Dismiss' });
  while (await dismiss.count()) await dismiss.first().click();
  await page.getByRole('link', { name: 'Runs', exact: true }).click();
  await page.getByText('40 × BankError: the store is down').waitFor();
  await shoot('console-runs');
  expect(await page.locator('tbody tr').last().textContent()).toMatch(/refundwaiting1BankError.*in (59|60) minutes/);
  await page.getByRole('link', { name: 'Older' }).click();
  await page.getByRole('link', { name: 'Newest' }).waitFor();

  await page.getByLabel('Key').fill(MARKUP);
  await page.keyboard.press('Enter');
  await page.getByRole('heading', { name: `The key ${MARKUP}` }).waitFor();
  await page.getByRole('link', { name: `refund/${MARKUP}` }).click();
  await page.getByRole('button', { name: 'Retry now…' }).click();
  await page.getByRole('button', { name: 'Retry it now' }).click();
  await page.getByText('Attempt 2').waitFor();
  await shoot('console-run');
  expect(await page.getByRole('link', { name: 'Temporal UI' }).getAttribute('href')).toContain('/workflows/refund%2F');
  await page.getByRole('button', { name: 'Cancel' }).click();
  await page.getByLabel('Why').fill('a duplicate');
  await page.getByRole('button', { name: 'Cancel the run' }).click();
  await page.getByRole('link', { name: `dlq/refund/${MARKUP}` }).waitFor();
  expect((await app.letters.get(`dlq/refund/${MARKUP}`)).audit).toMatchObject([{ by: 'on-call', note: 'a duplicate' }]);
  expect([await page.locator('main img').count(), errors, outside]).toEqual([0, [], []]);

  await page.goto(`${url}/find?key=declined`);
  await page.getByRole('link', { name: 'dlq/refund/declined' }).waitFor();
});

test('only the rows of one page are described', async () => {
  const service = app.client.temporal.workflowService;
  const [describe, described] = [service.describeWorkflowExecution.bind(service), new Set()];
  service.describeWorkflowExecution = (request) => (described.add(request.execution.workflowId), describe(request));
  await Promise.all([fetch(`${url}/api/operations`), fetch(`${url}/api/runs?operation=refund`)]);
  expect([...described].filter((id) => id.startsWith('refund/'))).toHaveLength(25);
});

test('a read-only console and another site can change nothing', async () => {
  const readOnly = stopAtEnd(await startConsole({ client: app.client, port: 0, readOnly: true }));
  const changes = {
    pause: { operation: 'refund' },
    resume: { operation: 'refund' },
    'run/cancel': { id: 'refund/8001' },
    'runs/cancel': { ids: ['refund/8001'] },
    resolve: { id: 'dlq/refund/declined', value: '1' },
    'run/retry-now': { id: 'refund/8001' },
  };
  for (const [path, body] of Object.entries(changes)) {
    const answers = [
      await post(`${readOnly.url}/api/${path}`, body),
      await post(`${url}/api/${path}`, body, { origin: 'http://other.example' }),
    ];
    expect(answers.map(({ status }) => status)).toEqual([403, 403]);
  }
  const { page } = await openPage(browser);
  await page.goto(readOnly.url);
  await page.getByRole('heading', { name: 'Operations' }).waitFor();
  expect(await page.getByRole('button', { name: /Pause/ }).count()).toBe(0);
});
