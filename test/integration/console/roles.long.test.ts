// The console behind a sign-in, with the roles of the manual's own page.
import { consoleHandler, startConsole } from 'dogged';
import { until } from 'dogged/testing';
import express from 'express';
import { launchBrowser, openPage, PHONE } from '../../support/browser';
import { stopAtEnd } from '../../support/cleanup';
import { comesTo, purchase } from '../../support/customers';
import { listen } from '../../support/http';
import { runExample } from '../../support/manual';
import { failing, park, parked, serve } from '../../support/temporal';

const STAFF = { sam: 'support', lee: 'support', kim: 'finance', vic: 'viewer', pat: 'privacy' };
let browser;
beforeAll(async () => (browser = await launchBrowser()));

async function company(allow?) {
  const paid = [];
  const op = purchase({
    patchable: ['cents', 'address'],
    run: (order) => (order.cents ? paid.push(order) : failing('declined', { status: 402 })()),
  });
  const served = await serve([op]);
  const { client } = served;
  const staffMemberOf = ({ headers }) => {
    const name = /name=(\w+)/.exec(headers.cookie ?? '')?.[1];
    return name && { name, role: STAFF[name] };
  };
  const app = express();
  if (allow)
    app.use('/ops/dogged', await consoleHandler({ client, user: (request) => staffMemberOf(request)?.name, allow }));
  else await runExample('docs/operators.md', 'consoleHandler', { staffMemberOf }).mountConsole(app, client);
  const url = `${await listen(app)}/ops/dogged`;
  const post = async (name, path, body) => {
    const headers = { cookie: `name=${name}`, 'content-type': 'application/json' };
    const response = await fetch(`${url}/api/${path}`, { method: 'POST', headers, body: JSON.stringify(body) });
    return { status: response.status, ...(await response.json()) };
  };
  const visit = async (name, path, params = {}) => {
    const opened = await openPage(browser, { ...PHONE, extraHTTPHeaders: { cookie: `name=${name}` } });
    const { page } = opened;
    await page.goto(`${url}/${path}?${new URLSearchParams(params)}`);
    await page.locator('main h1').waitFor();
    const press = async (words) => {
      const button = page.getByRole('button', { name: words }).last();
      await until(() => button.isEnabled());
      await button.press('Enter');
    };
    const buttons = () => page.locator('main button').allInnerTexts();
    const sees = (text) => page.getByText(text).first().waitFor();
    const leave = async () => {
      expect([opened.errors, await opened.hiddenWidth()]).toEqual([[], 0]);
      await page.close();
    };
    return { ...opened, press, buttons, sees, leave };
  };
  const parkOrder = (id, more = {}) => park(client, op, { id, customer: 'ada', ...more });
  return { ...served, op, paid, post, visit, parkOrder };
}

test.concurrent(
  'support proposes a patch, finance sees that very difference and approves, and the audit has both',
  async () => {
    const { letters, paid, post, visit, parkOrder } = await company();
    const id = await parkOrder('1');
    const sam = await visit('sam', 'letter', { id });
    expect(await sam.page.getByText('Force, even').count()).toBe(0);
    await sam.page.getByLabel('Input').fill(JSON.stringify({ id: '1', customer: 'ada', cents: 500, shop: 'mine' }));
    await sam.sees('only cents, address be patched');
    await sam.page.getByLabel('Input').fill(JSON.stringify({ id: '1', customer: 'ada', cents: 500 }));
    await sam.sees('The change fits the schema');
    await sam.press('Redrive…');
    await sam.press('Propose to redrive it');
    await sam.sees('it waits for a second person');
    await sam.page.getByRole('link', { name: /^Redrive of/ }).click();
    await sam.sees('once someone other than sam approves it');
    const bulkId = new URL(sam.page.url()).searchParams.get('id');
    expect(await sam.buttons()).toEqual(['Cancel…']);
    await sam.leave();
    for (const name of ['sam', 'lee'])
      expect(await post(name, 'bulk/approve', { id: bulkId, by: 'kim' })).toMatchObject({ status: 403 });
    expect(paid).toEqual([]);

    const kim = await visit('kim', 'bulk', { id: bulkId });
    expect(await kim.page.locator('table').innerText()).toMatch(/\/cents\s+\+ 500/);
    await kim.shoot('console-proposal');
    await kim.press('Approve…');
    await kim.press('Approve it for 1 dead letter');
    await kim.page.locator('main').getByText('done', { exact: true }).waitFor();
    await kim.leave();
    expect(paid).toMatchObject([{ cents: 500 }]);
    expect((await letters.get(id)).audit.at(-1)).toMatchObject({ action: 'redrive', by: 'sam', approvedBy: 'kim' });
    const vic = await visit('vic', 'outcomes');
    await vic.sees('sam, approved by kim');
    await vic.page.getByLabel('Ended').selectOption('7d');
    await vic.sees('the list would not be whole');
    await vic.page.getByLabel('Ended').selectOption('1h');
    await vic.sees('sam, approved by kim');
    await vic.leave();
  },
);

test.concurrent('a bulk change is proposed from its dialog, and nobody approves their own', async () => {
  const { client, letters, post, visit, parkOrder } = await company();
  for (const id of ['1', '2', '3']) await parkOrder(id, { shop: id === '3' ? 'south' : 'north' });
  await parked(client, 3);
  const kim = await visit('kim', 'letters', { tenant: 'north' });
  await kim.press('Discard all…');
  await kim.press('Propose to discard 2 dead letters');
  await kim.sees('It would change 2 dead letters');
  const id = new URL(kim.page.url()).searchParams.get('id');
  expect(await post('kim', 'bulk/approve', { id, by: 'someone' })).toMatchObject({
    status: 409,
    error: expect.stringContaining('someone else'),
  });
  await kim.press('Cancel…');
  await kim.press('Cancel it');
  expect(await letters.bulk(id).result()).toMatchObject({ skipped: 2 });
  await kim.leave();
});

test.concurrent('a viewer is offered nothing, and the server refuses whatever they send', async () => {
  const { op, client, letters, post, visit, parkOrder } = await company();
  const id = await parkOrder('1');
  const { id: runId } = await client.start(op, { id: '2', customer: 'ada' }, { delay: '1h' });
  const bulk = await letters.discardAll(await parked(client, 1), { by: 'sam', needsApproval: true });
  await client.pause(op, { tenant: 'north' });
  await comesTo(async () => (await client.find({ subject: 'ada' })).length, 2);
  const pages = [
    ['', {}],
    ['letters', {}],
    ['letter', { id }],
    ['runs', { subject: 'ada' }],
    ['run', { id: runId }],
    ['bulk', { id: bulk.id }],
    ['find', { key: 'ada' }],
  ];
  for (const [path, params] of pages) {
    const vic = await visit('vic', path, params);
    expect((await vic.buttons()).filter((words) => !['Find', 'Filter'].includes(words))).toEqual([]);
    await vic.leave();
  }
  const changes = {
    redrive: { id },
    resolve: { id, value: '' },
    discard: { id },
    'bulk/redrive': { filter: {} },
    'bulk/discard': { filter: {} },
    'bulk/approve': { id: bulk.id },
    'bulk/cancel': { id: bulk.id },
    'run/retry-now': { id: runId },
    'run/cancel': { id: runId },
    'runs/retry-now': { ids: [runId] },
    'runs/cancel': { ids: [runId] },
    pause: { operation: op.name },
    resume: { operation: op.name, tenant: 'north' },
    erase: { subject: 'ada' },
  };
  for (const [path, body] of Object.entries(changes))
    expect([path, (await post('vic', path, body)).status]).toEqual([path, 403]);
  expect([
    (await letters.get(id)).audit.length,
    (await client.status(runId)).state,
    (await bulk.progress()).state,
  ]).toEqual([1, 'waiting', 'proposed']);
});

test.concurrent('allow is told what the server has found, and only true or approval allows', async () => {
  const asked = [];
  let answer;
  const { op, client, logs, taskQueue, post, parkOrder } = await company(
    (_request, change) => (asked.push(change), answer(change)),
  );
  const [id] = [await parkOrder('1'), await parkOrder('2'), await parkOrder('3')];
  await parked(client, 3);
  for (answer of [() => 'yes', () => 1, () => undefined, failing('the directory is down'), async () => failing()()])
    expect(await post('sam', 'redrive', { id })).toMatchObject({
      status: 403,
      error: expect.not.stringContaining('directory'),
    });
  expect(logs).toContainEqual(expect.objectContaining({ message: 'allow failed, so the change is refused' }));

  answer = () => false;
  const foreign = `other/${op.name}`;
  await client.temporal.workflow.start(op.name, {
    taskQueue,
    workflowId: foreign,
    args: [{ id: '4', customer: 'ada' }],
    startDelay: '1h',
  });
  asked.length = 0;
  await post('sam', 'bulk/redrive', { filter: {}, limit: 2, patch: '{"cents":1}', force: true });
  await post('sam', 'redrive', { id, input: '{}' });
  await post('sam', 'runs/cancel', { ids: [foreign], total: 70 });
  const operations = [op.name];
  expect(asked).toEqual([
    { action: 'redrive', operations, count: 2, patched: true, forced: true },
    { action: 'redrive', operations, count: 1, patched: true, forced: false },
    { action: 'cancel', operations, count: 70, patched: false, forced: false },
  ]);

  // A cancel reaches a parked key, so it must not be a way to discard one.
  for (const verdict of [false, 'approval']) {
    answer = ({ action }) => action !== 'discard' || verdict;
    expect(await post('sam', 'run/cancel', { id: `${op.name}/1`, discard: true })).toMatchObject({ status: 403 });
  }
  answer = () => 'approval';
  expect(await post('sam', 'pause', { operation: op.name })).toMatchObject({
    status: 403,
    error: expect.stringContaining('cannot wait'),
  });
  expect(await client.paused()).toEqual([]);
  await parked(client, 3);
});

test.concurrent('where visitors type their own names, a console with rules approves nothing', async () => {
  const { client, letters, parkOrder } = await company();
  const bulk = await letters.discardAll([await letters.get(await parkOrder('1'))], { by: 'sam', needsApproval: true });
  const { url } = stopAtEnd(await startConsole({ client, port: 0, allow: () => 'approval' }));
  const body = JSON.stringify({ id: bulk.id, by: 'kim' });
  const response = await fetch(`${url}/api/bulk/approve`, {
    method: 'POST',
    headers: { 'content-type': 'application/json' },
    body,
  });
  expect([response.status, (await response.json()).error]).toEqual([403, expect.stringContaining('needs a sign-in')]);
});

test.concurrent(
  "a tenant is paused and resumed, and a subject's runs are cancelled and erased, from the page",
  async () => {
    const { op, client, visit } = await company(() => true);
    await client.execute(op, { id: 'order-7', customer: 'order-7', cents: 1 });
    await client.start(op, { id: 'renewal', customer: 'order-7', shop: 'north' }, { delay: '1h' });
    await client.start(op, { id: 'other', customer: 'bob' }, { delay: '1h' });
    await comesTo(async () => (await client.find({ subject: 'order-7' })).length, 2);

    const pat = await visit('pat', '');
    await pat.press('Pause…');
    await pat.page.getByLabel('Only this tenant').fill('north');
    await pat.press('Pause it');
    await comesTo(async () => (await client.paused()).map(({ tenant }) => tenant), ['north']);
    await pat.press('Resume north');
    await pat.press('Resume it');
    await comesTo(() => client.paused(), []);

    await pat.page.getByLabel('Key').fill('order-7');
    await pat.press('Find');
    await pat.sees('2 keys of this subject');
    await pat.shoot('console-subject');
    await pat.page.getByRole('link', { name: 'Its open runs' }).click();
    await pat.press('Cancel all…');
    await pat.page.getByLabel('Leave no dead letter').check();
    await pat.press('Cancel 1 open run');
    await comesTo(
      async () => (await client.find({ subject: 'order-7' })).map(({ state }) => state),
      ['discarded', 'succeeded'],
    );
    await pat.page.goBack();
    await pat.press('Erase…');
    await pat.sees('Beyond its reach');
    await pat.shoot('console-erase');
    await pat.press('Erase it');
    await pat.sees('2 erased, and nothing is kept');
    await pat.leave();
    expect((await client.status(`${op.name}/other`)).state).toBe('waiting');
  },
  300_000,
);
