import { startConsole } from 'dogged';
import { z } from 'zod';
import { launchBrowser, openPage } from '../../support/browser';
import { stopAtEnd } from '../../support/cleanup';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { BankError, operation, park, parked, serveOnOwnTemporal, unique } from '../../support/temporal';

class CurrencyError extends Error {}

const MARKUP = '<img src=x onerror="document.title=1">';
const charge = operation({
  name: 'charge',
  input: z.object({ id: z.string(), cents: z.number().int(), currency: z.string() }),
  retry: { maxAttempts: 3, delay: '100ms', multiplier: 2, retryFor: [BankError] },
  run({ id, currency }) {
    if (currency === 'USD')
      throw new BankError(`the bank timed out on order ${id}`, { cause: new Error('socket hang up') });
    if (currency !== 'EUR') throw new CurrencyError(`order ${id} has the unknown currency "${currency}"`);
    return 'paid';
  },
});
let app, url, browser;

beforeAll(async () => {
  [app, browser] = await Promise.all([serveOnOwnTemporal([charge], { taskQueue: 'payments' }), launchBrowser()]);
  const orders = events(15, (index) => ({
    id: String(7001 + index),
    cents: 1999,
    currency: index % 4 === 3 ? 'USD' : 'eur',
  }));
  await bridgeFor(app.client, {
    topic: await topicWith([...orders, { value: '{"id":"7016","cents":"19.99","currency":"EUR"}' }], {
      name: unique('payments'),
    }),
    operation: charge,
    concurrency: 1,
  });
  await parked(app.client, 16);
  ({ url } = stopAtEnd(await startConsole({ client: app.client, port: 0 })));
});

const heading = (page, name) => page.getByRole('heading', { name, exact: true }).waitFor();

test('an engineer goes by keyboard from the groups to an entry, mends it, and then mends its group', async () => {
  const { page, outside, errors, shoot } = await openPage(browser, { viewport: { width: 1280, height: 880 } });
  await page.goto(url);
  await heading(page, '16 open dead letters');
  expect(await page.locator('tbody .count').allTextContents()).toEqual(['12', '3', '1']);
  expect(await page.getByRole('img', { name: /by when they last failed/ }).isVisible()).toBe(true);
  await shoot('console-groups');
  for (const title of ['12 dead letters', /^dlq\/charge\//]) {
    await page.keyboard.press('j');
    await page.keyboard.press('Enter');
    await heading(page, title);
  }

  await page.reload();
  const input = page.getByLabel('Input');
  const order = JSON.parse(await input.inputValue());
  await input.fill(JSON.stringify({ ...order, cents: 'x' }));
  await page.getByText('cents: Invalid input').waitFor();
  expect(await page.getByRole('button', { name: 'Redrive' }).isDisabled()).toBe(true);
  await input.fill(JSON.stringify({ ...order, currency: 'EUR' }, null, 2));
  await page.getByText('The change fits the schema').waitFor();
  expect(await page.locator('del, ins').allTextContents()).toEqual(['− "eur"', '+ "EUR"']);
  await shoot('console-entry');
  await page.getByRole('button', { name: 'Redrive…' }).press('Enter');
  await page.getByLabel('Your name').fill('on-call');
  await shoot('console-confirm');
  await page.getByRole('button', { name: 'Redrive it' }).press('Enter');
  await page.getByText('redrive by on-call → succeeded').waitFor();

  await parked(app.client, 15);
  await page.getByRole('link', { name: 'Others with this cause' }).click();
  await heading(page, '11 dead letters');
  await shoot('console-list');
  await page.getByRole('button', { name: 'Redrive all' }).click();
  await page.getByLabel('A merge patch').fill('{"currency":"EUR"}');
  await page.getByText('The change fits the schema').first().waitFor();
  await shoot('console-dialog');
  await page.getByRole('button', { name: 'Redrive 11 dead letters' }).click();
  await page.getByText('11 succeeded').waitFor();
  await shoot('console-bulk');
  await parked(app.client, 4);
  expect([outside, errors]).toEqual([[], []]);
});

test('a payload is text, the theme follows the system, and an entry can be discarded', async () => {
  const id = await park(app.client, charge, { id: MARKUP, cents: 1, currency: MARKUP });
  const { page, errors, shoot } = await openPage(browser, { colorScheme: 'dark' });
  await page.goto(`${url}/letter?${new URLSearchParams({ id })}`);
  await heading(page, id);
  expect(await page.locator('main img').count()).toBe(0);
  await shoot('console-dark');
  const brightness = async () =>
    Number(/\d+/.exec(await page.evaluate('getComputedStyle(document.body).backgroundColor')));
  expect(await brightness()).toBeLessThan(60);
  await page.getByRole('button', { name: 'Light or dark' }).click();
  expect(await brightness()).toBeGreaterThan(200);
  await page.getByRole('button', { name: 'Discard…' }).click();
  await page.getByLabel('Your name').fill('on-call');
  await page.getByRole('button', { name: 'Discard it' }).click();
  await page.getByText('discard by on-call').waitFor();
  expect(errors).toEqual([]);
});

test('a read-only console with a token asks for it, and offers no change', async () => {
  const token = 'a-long-enough-token';
  const guarded = stopAtEnd(await startConsole({ client: app.client, port: 0, token, readOnly: true }));
  const { page } = await openPage(browser);
  await page.goto(`${guarded.url}/letter?id=dlq/charge/7004`);
  await page.getByLabel('token').fill(token);
  await page.keyboard.press('Enter');
  await heading(page, 'dlq/charge/7004');
  expect(await page.locator('.timeline li').first().textContent()).toMatch(
    /^Attempt 3.*caused by Error: socket hang up/,
  );
  expect(await page.locator('main button').count()).toBe(0);
});

test('in the Temporal UI a run explains itself', async () => {
  const { page, shoot } = await openPage(browser, { viewport: { width: 1280, height: 900 } });
  await page.goto((await app.letters.get('dlq/charge/7004')).url);
  await page.getByRole('tab', { name: 'User Metadata' }).click();
  const details = page.frameLocator('iframe').last().locator('body');
  await details.getByText('Dead letter').waitFor();
  await shoot('temporal-ui');
  expect(await details.innerText()).toMatch(
    /Operation: charge.*Key: 7004.*Policy: 3 attempts, waits of 100 ms × 2, only for BankError.*Dead letter: dlq\/charge\/7004(.*Attempt \d.*BankError: the bank timed out){3}/s,
  );

  const id = '**[a](b)** <b>c</b> `d` \\ &amp;';
  await page.goto((await app.letters.get(await park(app.client, charge, { id, cents: 1, currency: 'x' }))).url);
  await page.getByRole('tab', { name: 'User Metadata' }).click();
  expect(await details.getByRole('listitem').nth(1).innerText()).toBe(`Key: ${id}`);
});
