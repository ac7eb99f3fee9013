// The console as a support desk uses it: on a phone, and by keyboard.
import { startConsole } from 'dogged';
import { until } from 'dogged/testing';
import { launchBrowser, openPage, PHONE } from './browser';
import { stopAtEnd } from './cleanup';
import { dogged } from './processes';
import { failing, operation, park, parked, serve } from './temporal';

export const CHECKOUTS = require.resolve('../fixtures/checkout-workflows.js');
export const LOST_REPLY = { code: 'ECONNRESET' };
/** It pays an order that has an amount. */
export const refusing = ({ cents }) => (cents ? 'paid' : failing()());
/** A test may hold a call open while it goes from page to page, which on a busy machine outlasts the default. */
const LONGER_THAN_A_TEST = '5m';

let launched;

export async function openDesk(fields = {}, { others = [], ...options } = {}) {
  const op = operation({ retry: { maxAttempts: 1 }, timeout: LONGER_THAN_A_TEST, run: refusing, ...fields });
  const app = await serve([op, ...others], options);
  const { url } = stopAtEnd(await startConsole({ client: app.client, port: 0 }));
  const opened = await openPage(await (launched ??= launchBrowser()), PHONE);
  const { page } = opened;
  const button = (name) => page.getByRole('button', { name }).last();
  const sees = (text) => page.getByText(text).first().waitFor();
  return {
    ...app,
    ...opened,
    op,
    url,
    button,
    sees,
    async parkAll(keys) {
      for (const id of keys) await park(app.client, op, { id });
      return parked(app.client, keys.length);
    },
    open: (path, params) => page.goto(`${url}/${path}?${new URLSearchParams(params)}`),
    noLongerSees: (text) => page.locator('main').getByText(text).first().waitFor({ state: 'detached' }),
    /** Resolves to the text of the page, once that matches. */
    reads: (pattern, selector = 'main') =>
      until(async () => pattern.exec(await page.locator(selector).innerText())?.input, { everyMs: 200 }).catch(
        async () => expect(await page.locator(selector).innerText()).toMatch(pattern),
      ),
    async press(name) {
      await until(() => button(name).isEnabled());
      await button(name).press('Enter');
    },
    tick: (label) => page.getByLabel(label).last().press('Space'),
    sign: () => page.getByLabel('Your name').fill('support'),
    cli: (...words) => dogged([...words, '--task-queue', app.taskQueue]).ended,
  };
}

/** A test with a desk of its own. Its page must fit a phone in the end, and is closed so that it loads nothing more. */
export function atADesk(name, setUp, play) {
  test.concurrent(name, async () => {
    const { fields, options, ...own } = setUp();
    const desk = await openDesk(fields, options);
    try {
      await play({ ...desk, ...own });
      expect([desk.errors, await desk.hiddenWidth()]).toEqual([[], 0]);
    } finally {
      await desk.page.close();
    }
  });
}
