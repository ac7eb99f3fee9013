import { join } from 'node:path';
import { chromium } from 'playwright-core';
import { onPath } from '../../dist/dev/processes';
import { atEnd } from './cleanup';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const QUIET = ['--disable-background-networking', '--disable-component-update', '--disable-sync', '--disable-quic'];

/** Chromium would otherwise emulate one, on the cores that the tests share. */
const NO_GPU = ['--disable-gpu', '--disable-software-rasterizer'];

export const PHONE = { viewport: { width: 375, height: 700 } };

export async function launchBrowser() {
  const executablePath = process.env.CHROMIUM ?? NAMES.map(onPath).find(Boolean);
  if (!executablePath) throw new Error('Install Chromium, or set CHROMIUM to its path');
  const browser = await chromium.launch({ executablePath, args: [...QUIET, ...NO_GPU] });
  atEnd(() => browser.close());
  return browser;
}

/** A page that can reach only loopback. `SCREENSHOTS=folder` makes `shoot` keep pictures there. */
export async function openPage(browser, options = {}) {
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ...options });
  const [outside, errors] = [[], []];
  page.setDefaultTimeout(60_000);
  page.on('pageerror', (error) => errors.push(error.message));
  await page.route(
    (url) => url.hostname !== '127.0.0.1',
    (route) => (outside.push(route.request().url()), route.abort()),
  );
  const { SCREENSHOTS } = process.env;
  const shoot = async (name) => {
    if (!SCREENSHOTS) return;
    // The page's policy refuses a style sheet, and the system's font differs from one machine to the next.
    await page.evaluate('document.body.style.fontFamily = "Liberation Sans"');
    await page.screenshot({ path: join(SCREENSHOTS, `${name}.png`) });
  };
  /** How many pixels of the page, or of a card or dialog on it, are out of sight to the side. */
  const hiddenWidth = () =>
    page.evaluate(
      'Math.max(...[document.documentElement, ...document.querySelectorAll(".card, dialog")].map((box) => box.scrollWidth - box.clientWidth))',
    );
  return { page, outside, errors, shoot, hiddenWidth };
}
