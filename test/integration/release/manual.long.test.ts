// Follows the tutorial and the recipes as a reader would, in an empty folder, with the packed tarball. The tarball
// itself is checked here too, since it takes long to install.
//
// A code block that names a file is saved. Each line of a shell block is run, and the comments under it are what it
// must print.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, startPostgres, until } from 'dogged/testing';
import Stripe from 'stripe';
import { stopAtEnd } from '../../support/cleanup';
import { post } from '../../support/http';
import { launch, ROOT, runToEnd, scratchFolder } from '../../support/processes';
import { stripeStandIn } from '../../support/stripe';
import { expectItToWork, succeed } from '../../support/installed';
import { brokenLinks } from '../../support/manual';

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

test.each(['checkout', 'dunning', 'postgres', 'event-types', 'spring', 'bullmq'])(
  'the recipe %s works as written',
  async (name) => {
    expect(await follow(`recipes/${name}`)).toEqual([]);
  },
  300_000,
);

test('the Stripe recipe charges each order once, whether it is paid, declined, answered later or loses its reply', async () => {
  const [{ intents, options }, PORT, secret] = [await stripeStandIn(), await freePort(), 'whsec_test'];
  const [shop] = await follow('recipes/stripe', {
    PORT,
    STRIPE_SECRET_KEY: 'sk_test',
    STRIPE_WEBHOOK_SECRET: secret,
    STRIPE_OPTIONS: JSON.stringify(options),
  });
  for (const fate of ['paid', 'declined', 'processing', 'lost'])
    await post(`http://127.0.0.1:${PORT}/orders`, { orderId: fate, cents: 1999, paymentMethod: fate });

  const intent = await until(() => [...intents.values()].find(({ status }) => status === 'processing'));
  const event = { id: 'evt_1', object: 'event', type: 'payment_intent.succeeded', data: { object: intent } };
  const signedWith = (given) => ({
    'stripe-signature': Stripe.webhooks.generateTestHeaderString({ payload: JSON.stringify(event), secret: given }),
  });
  const statuses = [];
  for (const given of ['wrong', secret, secret])
    statuses.push((await post(`http://127.0.0.1:${PORT}/webhook`, event, signedWith(given))).status);

  for (const line of [
    /paid: succeeded pi_paid/,
    /declined: parked/,
    /processing: succeeded pi_processing/,
    /lost: succeeded pi_lost/,
  ])
    await shop.said(line);
  expect([statuses, intents.size]).toEqual([[400, 204, 204], 3]);
}, 300_000);

test('the tarball works by import and by require on the servers of dogged dev, which stop on Ctrl-C', async () => {
  expect(await run('npm install @types/node@20')).toMatchObject({ code: 0 });
  await expectItToWork(cwd, servers);
  expect((await dev.end('SIGINT')).code).toBe(0);
}, 300_000);
