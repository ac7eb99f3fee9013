// Whoever loses a race is told what has happened, and keeps what they have typed.
import { until } from 'dogged/testing';
import { atADesk, LOST_REPLY } from '../../support/desk';
import { collect, failing, gate, park, parked, rejectionOf } from '../../support/temporal';

const RESULTS = '#results';

atADesk(
  'a discard that loses to a running redrive says so, and that stays in view until it is dismissed',
  () => {
    const [called, reply] = [gate(), gate()];
    return { fields: { run: ({ cents }) => (cents ? (called.open(), reply.opened) : failing()()) }, called, reply };
  },
  async ({ page, open, reads, press, sign, shoot, parkAll, letters, called, reply }) => {
    const [{ id, version }] = await parkAll(['a']);
    await open('letter', { id });
    await press('Discard…');
    await sign();
    const redriven = letters.redrive(id, { patch: { cents: 1 }, by: 'finance' });
    await called.opened;
    await press('Discard it');
    const refusal = /Discard of .*: refused, as .* is being redriven by finance/;
    await reads(refusal, RESULTS);
    expect(await rejectionOf(letters.discard(id, { version }))).toMatchObject({ code: 'busy' });

    reply.open('paid');
    await redriven;
    await reads(/resolved/);
    await page.reload();
    await reads(/resolved/);
    await page.keyboard.press('End');
    await until(() => page.evaluate('scrollY > 0'));
    expect(await reads(refusal, RESULTS)).not.toContain('failed again');
    const { y, height } = await page.locator(RESULTS).boundingBox();
    expect([y >= 0, y + height <= page.viewportSize().height]).toEqual([true, true]);
    await shoot('console-refused');
    await press('Dismiss');
    await page.reload();
    await reads(/resolved/);
    expect(await page.locator(RESULTS).innerText()).toBe('');
  },
);

atADesk(
  'a refusal that is slow reaches the person who asked, on whatever page they are, and nobody else',
  () => {
    const bank = { search: undefined };
    const reconcile = () => (bank.search?.opened ?? Promise.resolve()).then(failing('the search is down'));
    return { fields: { run: failing('the line dropped', LOST_REPLY), reconcile }, bank };
  },
  async ({ page, open, reads, press, sign, parkAll, letters, url, bank }) => {
    const [{ id }] = await parkAll(['a']);
    bank.search = gate();
    await open('letter', { id });
    await press('Redrive…');
    await sign();
    await press('Redrive it');
    await reads(/Redrive of .*: under way/, RESULTS);
    await until(async () => (await letters.preview(id)).refusal);
    expect((await rejectionOf(letters.discard(id))).message).toMatch(/is being redriven by support/);
    await open('bulks');
    bank.search.open();
    await reads(/Redrive of .*: refused, as .*the search is down/, RESULTS);
    expect(await page.locator(`${RESULTS} .notice`).count()).toBe(1);
    expect(await (await fetch(`${url}/api/letter?id=${id}`)).text()).not.toContain('the search is down');

    bank.search = gate();
    await open('letter', { id });
    await press('Discard…');
    await press('Discard it');
    await reads(/Discard of .*: under way/, RESULTS);
    await until(async () => /is being discarded by support/.test((await letters.preview(id)).refusal?.message));
    bank.search.open();
    await reads(/Discard of .*: refused/, RESULTS);
  },
);

atADesk(
  'a change whose answer is lost, or hidden by a lapsed sign-in, is not called refused',
  () => ({}),
  async ({ page, open, reads, press, sign, parkAll }) => {
    const [{ id }, other] = await parkAll(['a', 'b']);
    await page.route('**/api/discard', (route) => route.fetch().then(() => route.abort()));
    await open('letter', { id });
    await press('Discard…');
    await sign();
    await press('Discard it');
    await reads(/it is not known whether it was made/, RESULTS);
    await reads(/discarded/);

    await page.route('**/api/resolve', (route) =>
      route.fetch().then(() => route.fulfill({ json: { changeId: 'slow' } })),
    );
    await page.route('**/api/change?*', (route) => route.fulfill({ status: 401, json: { error: 'sign in first' } }));
    await open('letter', { id: other.id });
    await press('Resolve…');
    await press('Resolve it');
    await reads(/Resolve of .*: it is not known whether it was made.*sign in first/, RESULTS);
  },
);

atADesk(
  'a redrive that was confirmed for an older input is refused, and the page then shows the new one',
  () => ({ fields: { run: jest.fn(failing()) } }),
  async ({ page, open, reads, press, sign, parkAll, letters, op }) => {
    const [{ id }] = await parkAll(['a']);
    await open('letter', { id });
    await press('Redrive…');
    await sign();
    await rejectionOf(letters.redrive(id, { patch: { cents: 199_900 }, by: 'finance' }));
    await press('Redrive it');
    await reads(/refused, as .* has been redriven since you looked, and failed again/, RESULTS);
    await reads(/It has been redriven by finance since you opened this page/);
    expect(await page.getByLabel('Input').inputValue()).toContain('199900');
    expect(op.definition.run).toHaveBeenCalledTimes(2);
  },
);

atADesk(
  'a list that has gone stale is counted anew in its dialog, which keeps the patch and asks again',
  () => ({}),
  async ({ page, open, sees, press, sign, parkAll, client, letters, op }) => {
    const [first, second] = await parkAll(['a', 'b', 'c', 'd']);
    await open('letters');
    await press('Redrive all');
    await sees('Tried 4 of 4');
    await letters.discard(first.id);
    await parked(client, 3);
    await page.getByLabel('A merge patch').fill('{"cents":5}');
    await sees('The list has changed since you looked, and now has 3 dead letters');
    await sees('Tried 3 of 3');

    await rejectionOf(letters.redrive(second.id, { patch: { cents: 0 } }));
    await until(async () =>
      (await collect(letters.list())).some(({ patched, state }) => patched && state === 'parked'),
    );
    await sign();
    await press('Redrive 3 dead letters');
    await sees('1 of 3 was patched before');
    expect([await page.getByLabel('A merge patch').inputValue(), await letters.bulks()]).toEqual(['{"cents":5}', []]);
    await press('Redrive 3 dead letters');
    await sees('3 succeeded');

    const [, id] = [await park(client, op, { id: 'e' }), await park(client, op, { id: 'f' })];
    await parked(client, 2);
    await open('letters');
    await press('Discard all');
    await letters.resolve(id, {});
    await parked(client, 1);
    await press('Discard 2 dead letters');
    await press('Discard 1 dead letter');
    await sees('1 discarded');
  },
);
