import { startConsole } from 'dogged';
import { until } from 'dogged/testing';
import { launchBrowser, openPage } from '../../support/browser';
import { stopAtEnd } from '../../support/cleanup';
import { collect, failing, operation, park, parked, rejectionOf, serve } from '../../support/temporal';

test('a change from an old page is refused, and the page then shows how things stand', async () => {
  const run = jest.fn(failing());
  const op = operation({ retry: { maxAttempts: 1 }, run });
  const [{ client, letters }, browser] = await Promise.all([serve([op]), launchBrowser()]);
  const { url } = stopAtEnd(await startConsole({ client, port: 0 }));
  const id = await park(client, op, { id: '1', cents: 1999 });
  await parked(client, 1);
  const [{ page: entry }, { page: list }] = [await openPage(browser), await openPage(browser)];
  await entry.goto(`${url}/letter?id=${encodeURIComponent(id)}`);
  await list.goto(`${url}/letters`);
  await list.getByRole('button', { name: 'Redrive all' }).click();
  for (const page of [entry, list]) await page.getByText('Unchanged, and it fits').waitFor();

  await rejectionOf(letters.redrive(id, { patch: { cents: 199_900 } }));
  await until(async () => (await collect(letters.list()))[0].patched);
  for (const [page, name] of [
    [entry, 'Redrive'],
    [list, 'Redrive 1 dead letter'],
  ]) {
    await page.getByLabel('Your name').fill('on-call');
    await page.getByRole('button', { name, exact: true }).click();
    await page.getByText(/Nothing was done: .* since you looked/).waitFor();
  }
  expect(await entry.getByLabel('Input').inputValue()).toContain('199900');
  await list.getByRole('button', { name: 'Redrive all' }).click();
  await list.getByText('1 of them was patched before').waitFor();
  expect(run).toHaveBeenCalledTimes(2);
});
