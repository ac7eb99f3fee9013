// The console as a support desk uses it: on a phone, and by keyboard.
import { until } from 'dogged/testing';
import { z } from 'zod';
import { openDesk as desk } from '../../support/desk';
import { attemptsMade, collect, failing, gate, parked, rejectionOf } from '../../support/temporal';

test('a pasted key leads to its whole story; a resolve is checked; and a key that is nowhere says why', async () => {
  const { page, open, sees, press, sign, parkAll, errors, hiddenWidth, shoot } = await desk({ output: z.string() });
  const [{ id }] = await parkAll(['A-7']);
  await open('letter', { id });
  await press('Resolve…');
  await page.getByLabel('Its value').fill('7');
  await sign();
  await press('Resolve it');
  await sees('expected string');
  await page.getByLabel('Its value').fill('"TXN-7"');
  await page.getByLabel('Why').last().fill('paid by phone');
  await press('Resolve it');
  await sees('resolve by support');

  await open('');
  await page.getByLabel('Key').fill(' "A-7" ');
  await page.keyboard.press('Enter');
  await sees('The key A-7');
  expect(await page.locator('main .card').innerText()).toMatch(
    /"TXN-7".*Started.*Attempt 1.*the bank is down.*Parked.*Resolved by support.*paid by phone.*Succeeded/s,
  );
  expect(await page.getByRole('link', { name: 'Temporal UI' }).getAttribute('href')).toContain('A-7');
  await shoot('console-resolved');
  expect(await hiddenWidth()).toBe(0);

  await page.getByLabel('Key').fill('A-8');
  await page.keyboard.press('Enter');
  await sees(/Temporal keeps a run for \d.*inline or in a batch leaves no history/);
  expect(errors).toEqual([]);
});

test('seven slow redrives are each answered at once, and the console goes on working', async () => {
  const slow = gate();
  const { page, open, sees, press, sign, parkAll } = await desk({
    run: ({ cents }) => (cents ? slow.opened : failing()()),
  });
  const entries = await parkAll([...'abcdefg']);
  await open('letters');
  for (const { key } of entries) {
    await page.getByRole('link', { name: key, exact: true }).press('Enter');
    await page.getByLabel('Input').fill(JSON.stringify({ id: key, cents: 1 }));
    await press('Redrive…');
    await sign();
    await press('Redrive it');
    await sees('It is being redriven');
    if (key !== entries.at(-1).key) await page.getByRole('link', { name: 'Dead letters', exact: true }).press('Enter');
  }
  slow.open('paid');
  await sees('redrive by support → succeeded');
});

test('a dry run tries all and counts refusals by cause; "the first" are the first shown; and the change is listed', async () => {
  const { page, open, sees, press, sign, parkAll, client, hiddenWidth, letters, op } = await desk({
    run: ({ id, cents }) => (cents ? 'paid' : failing('down', id < 'c' ? { code: 'ECONNRESET' } : {})()),
  });
  await parkAll([...'abcdef']);
  // It fails last, though its workflow is among the oldest.
  await rejectionOf(letters.redrive(`dlq/${op.name}/c`));
  await until(async () =>
    (await collect(letters.list())).some(({ redrives, state }) => redrives && state === 'parked'),
  );
  await open('letters', { page: 9 });
  await sees('6 dead letters');
  expect([await page.locator('tbody a').allTextContents(), await hiddenWidth()]).toEqual([[...'cfedba'], 0]);

  await press('Redrive all');
  await page.getByLabel('A merge patch').fill('{"cents":1}');
  await sees('Tried 6 of 6: 4 would run, and 2 would be refused.');
  await sees('2 unsafe');
  await page.getByLabel('Only the first').fill('2');
  await sees('Tried 2 of 2');
  await sign();
  await press('Redrive 2 dead letters');
  await sees('2 succeeded');
  expect((await parked(client, 4)).map(({ key }) => key).sort()).toEqual([...'abde']);

  await page.getByRole('link', { name: 'Bulk changes', exact: true }).press('Enter');
  await page.getByRole('row', { name: /Redrive of 2 dead letters.*done.*support/ }).waitFor();
  expect(await hiddenWidth()).toBe(0);
});

test('a bulk change with no worker says that it waits, shows a pause, and can be stopped', async () => {
  const { open, sees, press, sign, parkAll, worker, client, op } = await desk();
  await parkAll(['a']);
  await Promise.all([worker.stop(), client.pause(op, { by: 'on-call' })]);
  await open('letters');
  await press('Discard all');
  await sign();
  await press('Discard 1 dead letter');
  await sees('It is waiting for a worker');
  await sees('paused by on-call');
  await press('Send no more');
  await press('Stop it');
  await sees('cancelled');
});

test('a mistyped pause offers the near name, and open runs are counted and then cancelled', async () => {
  const { page, open, sees, press, sign, client, op } = await desk({ retry: { maxAttempts: 5, delay: '1h' } });
  await open('');
  await sees('Nothing is open');
  for (const id of 'abc') await attemptsMade(client, (await client.start(op, { id })).id, 1);
  // The overview finds them by itself.
  await page.getByRole('link', { name: '3', exact: true }).waitFor();

  await press('Pause another');
  await page.getByLabel('Its name').fill(op.name.slice(1));
  await sign();
  await press('Pause it');
  await press(`Use ${op.name}`);
  await press('Pause it');
  await sees('paused by support');
  expect(await client.paused()).toMatchObject([{ operation: op.name }]);

  await page.getByRole('link', { name: op.name }).press('Enter');
  await sees(`${op.name} is paused by support`);
  await press('Cancel all');
  await page.getByLabel('Why').fill('sent in error');
  await press('Cancel 3 open runs');
  await sees('told 3 of 3');
  const [{ id }] = await parked(client, 3);
  await open('letter', { id });
  await sees('parked by support');
  expect(await page.locator('main').innerText()).toMatch(/AbortError: /);
});

test('a retry of all leaves a later start alone, and one run is cancelled with a name and a reason', async () => {
  const { page, open, sees, press, sign, client, op, hiddenWidth } = await desk({ retry: { delay: '1h' } });
  const { id } = await client.start(op, { id: 'due' });
  await client.start(op, { id: 'renewal' }, { delay: '30d' });
  await attemptsMade(client, id, 1);
  await open('');
  await page.getByRole('link', { name: '2', exact: true }).waitFor();
  const hidden = [await hiddenWidth()];
  await page.getByRole('link', { name: op.name }).press('Enter');
  await press('Retry all now');
  await press('Retry 2 open runs');
  await sees(/renewal is not to start until/);
  hidden.push(await hiddenWidth());
  await attemptsMade(client, id, 2);

  await page.getByRole('link', { name: 'due', exact: true }).press('Enter');
  await press(/^Cancel…/);
  await sign();
  await page.getByLabel('Why').fill('the customer rang');
  hidden.push(await hiddenWidth());
  await press('Cancel the run');
  await page.getByRole('link', { name: `dlq/${id}` }).press('Enter');
  await sees('parked by support');
  await sees('the customer rang');
  expect([...hidden, await hiddenWidth()]).toEqual([0, 0, 0, 0]);
});

test('an edit outlasts a refusal, and a slow page shows that it is loading', async () => {
  const { page, open, sees, parkAll, letters } = await desk();
  const [{ id }] = await parkAll(['a']);
  const answer = gate();
  await page.route('**/api/letter?*', (route) => answer.opened.then(() => route.continue()), { times: 1 });
  await open('letter', { id });
  await page.getByText('Loading…').waitFor({ state: 'visible' });
  answer.open();
  await sees('Unchanged, and it fits');
  expect(await page.getByText('Loading…').isVisible()).toBe(false);

  await rejectionOf(letters.redrive(id));
  await page.getByLabel('Input').fill('{"id":"a","cents":42}');
  await sees('Your edit is kept');
  expect(await page.getByLabel('Input').inputValue()).toBe('{"id":"a","cents":42}');
});
