// A slip of the finger neither charges nor discards.
import { until } from 'dogged/testing';
import { atADesk, LOST_REPLY } from '../../support/desk';
import { attemptsMade, failing, parked } from '../../support/temporal';

/** Gives the paths of the changes that the page has asked for. */
function changesOf(page) {
  const paths = [];
  page.on('request', (request) => {
    const path = new URL(request.url()).pathname;
    if (request.method() === 'POST' && !/preview|selection/.test(path)) paths.push(path);
  });
  return paths;
}

atADesk(
  'no Enter but one on its own button makes a change, and the dialog gives the focus back',
  () => ({}),
  async ({ page, open, press, sees, button, parkAll, client, op }) => {
    const [{ id }] = await parkAll(['a']);
    const renewal = await client.start(op, { id: 'renewal' }, { delay: '20d' });
    const changes = changesOf(page);
    await open('letter', { id });
    await page.evaluate("localStorage.setItem('by', 'support')");
    for (const [path, params, openers] of [
      ['letter', { id }, ['Redrive…', 'Resolve…', 'Discard…']],
      ['letters', {}, ['Discard all…', 'Redrive all…']],
      ['run', { id: renewal.id }, ['Retry now…', 'Cancel…']],
      ['runs', { operation: op.name }, ['Cancel all…', 'Retry all now…']],
    ]) {
      await open(path, params);
      for (const opener of openers) {
        await press(opener);
        await until(() => page.locator('dialog button').last().isEnabled());
        await page.keyboard.press('Enter');
        for (const field of await page.locator('dialog input').all()) await field.press('Enter');
        await page.locator('dialog button').last().dispatchEvent('click', { detail: 2 });
        await page.keyboard.press('Escape');
        await until(() => button(opener).evaluate((element) => element.matches(':focus')));
      }
    }

    await open('letter', { id });
    await press('Discard…');
    await page.getByLabel('Why').fill('duplicate, must not be charged');
    for (const key of ['Enter', 'Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
    await sees('discard by support');
    expect(changes).toEqual(['/api/discard']);
  },
);

atADesk(
  "the overview's refresh keeps the focus on its own row, or on none once that has gone",
  () => ({}),
  async ({ page, open, sees, noLongerSees, client }) => {
    for (const name of ['m-charge', 'n-refund']) await client.pause(name);
    await open('');
    await page
      .getByRole('row', { name: /m-charge/ })
      .getByRole('button')
      .focus();
    await client.pause('a-payout');
    await sees('a-payout');
    await page.keyboard.press('Enter');
    await page.getByRole('dialog', { name: 'Resume m-charge' }).waitFor();
    await page.keyboard.press('Escape');

    await client.resume('m-charge');
    await noLongerSees('m-charge');
    await page.keyboard.press('Enter');
    expect([await page.getByRole('dialog').count(), await page.evaluate('document.activeElement.tagName')]).toEqual([
      0,
      'MAIN',
    ]);
    expect(await client.paused()).toHaveLength(2);
  },
);

atADesk(
  'a duration needs its unit and a name its letters, on the page and on the command line',
  () => ({ fields: { retry: { delay: '1h' } } }),
  async ({ page, open, press, sign, sees, cli, client, op }) => {
    const { id } = await client.start(op, { id: 'a' });
    await attemptsMade(client, id, 1);
    await open('');
    await press('Pause…');
    await page.getByLabel('For how long').fill('30');
    await sign();
    await press('Pause it');
    await sees('a duration with its unit, such as 30s, 30m or 30h');
    await page.getByLabel('For how long').fill('30m');
    await page.getByLabel('Your name').fill('   ');
    await press('Pause it');
    expect(await page.locator('input:invalid').last().inputValue()).toBe('   ');
    // No pattern catches what cannot be seen.
    await page.getByLabel('Your name').fill('\u200b');
    await press('Pause it');
    await sees('a name, and not blank');

    const start = ['start', op.name, '--input', '{"id":"b"}'];
    for (const [words, message] of [
      [['pause', op.name, '--for', '30'], /--for is .*with its unit/],
      [[...start, '--delay', '30'], /--delay is .*with its unit/],
      [[...start, '--expires', '30'], /--expires is .*with its unit/],
      [['explain', '--backoff', '1s,30'], /--backoff is .*with its unit/],
      [['cancel', id, '--by', ' '], /a name, and not blank/],
    ]) {
      const { code, stderr } = await cli(...words);
      expect([code, stderr]).toEqual([2, expect.stringMatching(message)]);
    }
    expect([await client.paused(), (await client.status(id)).state]).toEqual([[], 'waiting']);
  },
);

atADesk(
  'doubt shows and filters everywhere, with the idempotency key, and Force counts what may happen twice',
  () => {
    const sentUnder = new Map();
    const hints = { lost: LOST_REPLY, unclear: {}, declined: { status: 402 } };
    const run = ({ id }, { idempotencyKey }) => (sentUnder.set(id, idempotencyKey), failing('down', hints[id])());
    return { fields: { run }, sentUnder };
  },
  async ({ page, open, reads, press, tick, sees, shoot, cli, parkAll, client, letters, op, sentUnder }) => {
    await parkAll(['lost', 'unclear', 'declined']);
    const [id, key] = [`dlq/${op.name}/lost`, sentUnder.get('lost')];
    await open('');
    await until(async () => (await page.getByRole('link', { name: '1 in doubt' }).count()) === 2);
    await open('letters');
    await page.getByRole('row', { name: /lost.*in doubt/ }).waitFor();
    await press('Discard all');
    await sees('1 of 3 is in doubt, so money may have moved');
    await shoot('console-discard-all');
    await page.keyboard.press('Escape');

    await press('Redrive all');
    await page.getByLabel('A merge patch').fill('{"cents":5}');
    await sees('2 would run, and 1 would be refused');
    await tick('Force');
    await reads(/3 would run.*2 may happen twice under Force: unclear, lost\n/s, 'dialog');
    await shoot('console-force');
    await page.keyboard.press('Escape');
    const dryRun = await cli('dlq', 'redrive', '--all', '--patch', '{"cents":5}', '--force', '--dry-run');
    expect(dryRun.stdout).toContain('2 would run by force, and may happen twice');
    expect((await cli('dlq', 'discard', '--all')).stderr).toContain('Discard 3 dead letters, 1 of them in doubt?');

    await page.getByLabel('Doubt').selectOption('In doubt');
    await sees('1 dead letter');
    await page.getByRole('link', { name: 'lost' }).press('Enter');
    await press('Discard…');
    await reads(new RegExp(`money may have moved. Ask the provider about the idempotency key ${key}`), 'dialog');
    await shoot('console-doubt');
    expect((await cli('dlq', 'show', id)).stdout).toMatch(new RegExp(`In doubt under +${key}`));
    expect(await client.history(op, 'lost')).toMatchObject({ state: 'parked', inDoubt: true });

    // A forced patch takes a new key, and the doubt about the old one stays.
    await letters.redrive(id, { patch: { cents: 5 }, force: true }).catch(() => undefined);
    const newKey = sentUnder.get('lost');
    expect(await letters.get(id)).toMatchObject({ idempotencyKey: newKey, keysInDoubt: [key, newKey] });
  },
);

atADesk(
  "the provider's contradicting answer can be resolved or discarded, and is offered no redrive",
  () => ({}),
  async ({ page, open, sees, client, op }) => {
    await client.execute(op, { id: 'a', cents: 1 });
    await expect(client.settle(op, 'a', { value: 'a second payment' })).rejects.toThrow(/parked/);
    const [{ id }] = await parked(client, 1);
    await open('letter', { id });
    await sees('cannot be redriven');
    expect(await page.locator('main button').allTextContents()).toEqual(['Resolve…', 'Discard…']);
  },
);
