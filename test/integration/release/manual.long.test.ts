// Follows the tutorial and the recipes as a reader would, in an empty folder, with the packed tarball. The tarball
// itself is checked here too, since it takes long to install.
//
// A code block that names a file is saved. Each line of a shell block is run, and the comments under it are what it
// must print.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, startPostgres, until } from 'dogged/testing';
import { stopAtEnd } from '../../support/cleanup';
import { post } from '../../support/http';
import { launch, ROOT, runToEnd, scratchFolder } from '../../support/processes';
import { StripeStandIn } from '../../support/stripe';
import { faultsOf, playAtRandom, shopAt } from '../../support/stripe-customers';
import { clientFor } from '../../support/temporal';
import { expectItToWork, succeed } from '../../support/installed';
import { blocksIn, brokenLinks } from '../../support/manual';

const LEAVE = ' # leave it running';
const npmCommands = new Map();
let cwd, tarball, dev, servers;

/** The pages share a folder, so what one has installed need not be installed again. A package for another Node fails. */
function run(command, env) {
  if (!command.startsWith('npm ')) return runToEnd('sh', ['-c', command], { cwd, env });
  const settings = { npm_config_prefer_offline: 'true', npm_config_audit: 'false', npm_config_engine_strict: 'true' };
  if (!npmCommands.has(command)) npmCommands.set(command, runToEnd('sh', ['-c', command], { cwd, env: settings }));
  return npmCommands.get(command);
}

/** Gives the commands that are left running. */
async function follow(page, moreVariables = {}) {
  const env = {
    ...servers,
    DOGGED_LOG_LEVEL: 'info',
    ...moreVariables,
  };
  const running = [];
  for (const [, language, file, text] of readFileSync(`docs/${page}.md`, 'utf8').matchAll(
    /^```(ts|sh) ?(.*)\n([^]*?)^```/gm,
  )) {
    if (language === 'ts') writeFileSync(join(cwd, file), text);
    for (const [, command, comments] of language === 'sh' ? text.matchAll(/^([^#].*)\n((?:#.*\n)*)/gm) : []) {
      if (command.endsWith(LEAVE)) {
        // npx passes no signal on, and another test may have the console's usual port.
        const direct = command
          .replace(LEAVE, '')
          .replace('npx ', 'exec node_modules/.bin/')
          .replace(/console$/, '$& --port 0');
        running.push(launch('sh', ['-c', direct], { cwd, env }));
        await running.at(-1).said(/Ctrl-C|is running|http:|ready/);
        continue;
      }
      const { code, stdout, stderr } = await run(command, env);
      for (const [, wanted] of comments.matchAll(/^# (.*)/gm)) expect(stdout + stderr).toContain(wanted);
      expect([command, code, stderr]).toEqual([command, command.includes('"eur"') ? 1 : 0, expect.any(String)]);
    }
  }
  return running;
}

beforeAll(async () => {
  cwd = scratchFolder();
  const packed = await succeed(ROOT, 'npm', 'pack', '--ignore-scripts', '--pack-destination', cwd);
  tarball = packed.trim().split('\n').at(-1);
  for (const command of ['npm init --yes', `npm install ./${tarball} zod`])
    expect(await run(command)).toMatchObject({ code: 0, stderr: expect.not.stringContaining('EBADENGINE') });
  const env = { TEMPORAL_ADDRESS: '', KAFKA_BROKERS: '' };
  dev = launch(join(cwd, 'node_modules/.bin/dogged'), ['dev'], { cwd: scratchFolder(), env });
  const [, TEMPORAL_ADDRESS, KAFKA_BROKERS] = await dev.said(/Temporal +(\S+)\n.*Kafka +(\S+).*Ctrl-C/s);
  servers = { TEMPORAL_ADDRESS, KAFKA_BROKERS, DATABASE_URL: stopAtEnd(await startPostgres()).url };
}, 600_000);

test('the tarball is well formed, and holds all that its README links to', async () => {
  await succeed(ROOT, 'node_modules/.bin/publint', '--strict', join(cwd, tarball));
  await succeed(ROOT, 'node_modules/.bin/attw', '--no-definitely-typed', join(cwd, tarball));
  expect(brokenLinks([join(cwd, 'node_modules/dogged/README.md')])).toEqual([]);
});

test('the tutorial works as written', async () => {
  const running = await follow('tutorial');
  expect(running).toHaveLength(3);
  await Promise.all(running.map(({ end }) => end('SIGTERM')));
}, 600_000);

test.each(['checkout', 'shipment', 'dunning', 'postgres', 'marketplace', 'books', 'event-types', 'spring', 'bullmq'])(
  'the recipe %s works as written',
  async (name) => {
    expect(await follow(`recipes/${name}`)).toEqual([]);
  },
  300_000,
);

/** The shipment recipe's saga, in a project that has installed a later `@temporalio/workflow` than Dogged's. */
test.each([
  ['npm', () => cwd, ['npm', 'install', '--prefer-offline', '--no-audit']],
  [
    'pnpm',
    scratchFolder,
    [join(ROOT, 'node_modules/.bin/pnpm'), 'add', '--prefer-offline', '--ignore-scripts', 'zod', 'jiti'],
  ],
])(
  'under %s, a saga runs on one copy of Temporal beside a second',
  async (name, folderOf, install) => {
    const folder = folderOf();
    if (name === 'pnpm') writeFileSync(join(folder, 'package.json'), '{}');
    await succeed(folder, ...install, join(cwd, tarball), '@temporalio/workflow@1.28.0');
    for (const { file, code } of blocksIn('docs/recipes/shipment.md')) writeFileSync(join(folder, file), code);
    const { stdout } = await runToEnd(join(folder, 'node_modules/.bin/jiti'), ['order.test.mts'], {
      cwd: folder,
      env: servers,
    });
    expect(stdout).toContain('pass 3');
  },
  300_000,
);

describe('the Stripe recipe', () => {
  let app;

  beforeAll(async () => {
    const [PORT, secret] = [await freePort(), 'whsec_test'];
    const url = `http://127.0.0.1:${PORT}`;
    const stripe = new StripeStandIn({ url: `${url}/webhook`, secret });
    const STRIPE_OPTIONS = JSON.stringify(await stripe.start());
    const env = { PORT, STRIPE_SECRET_KEY: 'sk_test', STRIPE_WEBHOOK_SECRET: secret, STRIPE_OPTIONS };
    const [service] = await follow('recipes/stripe', env);
    app = { url, stripe, service, shop: shopAt(url), client: await clientFor({ address: servers.TEMPORAL_ADDRESS }) };
  }, 300_000);

  test('takes a declined card, a challenged one and a chargeback, and history tells all of it', async () => {
    const { shop, stripe, service } = app;
    await shop.open('42');
    expect(await shop.pay('42', 'declined-1')).toEqual({ status: 'declined', code: 'insufficient_funds' });
    const { clientSecret } = await shop.pay('42', 'challenged-2');
    stripe.authenticate(clientSecret, true);
    await until(async () => (await shop.statusOf('42')) === 'paid');
    expect(service.output.stdout).not.toContain('on-call');
    stripe.dispute('42');
    await service.said(/on-call: dlq\/pay\/42~conflict-\w+ \(contradicted\)/);
    const story = /insufficient funds.*replaced.*pending.*settled.*succeeded.*contradicted.*disputed as fraudulent/s;
    const { stdout } = await until(async () => {
      const ended = await run('node_modules/.bin/dogged history pay 42', servers);
      return ended.stdout.includes('contradicted') && ended;
    });
    expect(stdout).toMatch(story);
    expect(stdout + service.output.stdout + service.output.stderr).not.toContain(clientSecret);
  });

  test('takes another card after a challenge that was left, retries no 400, and refuses an unsigned event', async () => {
    const { shop, stripe, service, url } = app;
    await shop.open('43');
    expect(await shop.pay('43', 'invalid-43')).toEqual({ status: 'error' });
    await service.said(/on-call: dlq\/pay\/43 \(non-retryable\)/);
    const { clientSecret } = await shop.pay('43', 'challenged-43');
    expect([await shop.pay('43', 'debit-43'), await shop.pay('43', 'paid-43')]).toEqual([
      { status: 'pending' },
      { status: expect.stringMatching(/busy|paid/) },
    ]);
    stripe.authenticate(clientSecret, true);
    await until(async () => (await shop.statusOf('43')) === 'paid');
    expect(stripe.confirmations.filter((method) => method.endsWith('-43'))).toEqual([
      'invalid-43',
      'challenged-43',
      'debit-43',
    ]);
    expect((await post(`${url}/webhook`, { type: 'payment_intent.succeeded' })).status).toBe(400);
  });

  test('takes at most one payment for each order, whatever Stripe, the customer and on-call do', async () => {
    const orders = await playAtRandom(
      app,
      Number(process.env.STRIPE_SEED ?? 1),
      Number(process.env.STRIPE_ORDERS ?? 30),
    );
    // A hook or a list may only be late.
    await until(async () => (await faultsOf(app, orders)).length === 0, { everyMs: 1000 }).catch(() => undefined);
    expect(await faultsOf(app, orders)).toEqual([]);
    expect(orders.filter(({ isDisputed }) => isDisputed).length).toBeGreaterThan(0);
  }, 600_000);
});

test('the tarball works by import and by require on the servers of dogged dev, which stop on Ctrl-C', async () => {
  expect(await run('npm install @types/node@20')).toMatchObject({ code: 0 });
  await expectItToWork(cwd, servers);
  expect((await dev.end('SIGINT')).code).toBe(0);
}, 300_000);
