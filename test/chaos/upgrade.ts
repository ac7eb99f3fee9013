// The release in `--from FOLDER`, which must be built, leaves keys in the middle of their lives. This checkout ends them.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseArgs, promisify } from 'node:util';
import { startServers } from 'dogged/testing';
import { fail, patiently, say, text } from './report';
import { startShop } from './upgrade-shop';

const { values: flags } = parseArgs({ options: { from: text('') } });

/** Resolves to the calls that the release has made. A copy inside its folder loads that release as `dogged`. */
async function storeWithRelease({ address, brokers }) {
  const copy = mkdtempSync(join(resolve(flags.from), 'test', 'upgrade-'));
  cpSync(join(__dirname, 'upgrade-shop.ts'), join(copy, 'shop.ts'));
  const args = [join(copy, 'shop.ts'), JSON.stringify({ address, brokers })];
  const ran = promisify(execFile)('node_modules/.bin/jiti', args).finally(() => rmSync(copy, { recursive: true }));
  return JSON.parse((await ran).stdout);
}

async function main() {
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  const servers = await startServers();
  const before = await storeWithRelease(servers);
  const { worker, operations, calls, outcomes } = await startShop(servers, { isMended: true });
  const { client } = worker;
  const letters = client.deadLetters;
  const keysOf = (id: string) => [...before, ...calls].filter((call) => call.id === id).map((call) => call.key);
  const hasSucceeded = (id: string) => patiently(async () => (await client.status(id)).state === 'succeeded');
  const inDoubt = async () => {
    const keys: string[] = [];
    for await (const { key } of letters.list({ inDoubt: true })) keys.push(key);
    return keys;
  };

  await client.settle(operations.pay, 'pending', { value: 'paid' });
  await hasSucceeded('pay/pending');
  assert.equal(keysOf('pending').length, 1);

  for (const id of ['pay/lost', 'renew/declined', 'renew/lost, fresh'])
    await client.retryNow(id).then(() => hasSucceeded(id));
  assert.deepEqual(
    ['lost', 'declined', 'lost, fresh'].map((id) => new Set(keysOf(id)).size),
    [1, 2, 1],
  );

  await client.start(operations.pay, { id: 'later', cents: 5 }, { replace: true });
  await hasSucceeded('pay/later');

  assert.deepEqual((await inDoubt()).sort(), ['lost in a batch', 'lost, parked']);
  await assert.rejects(letters.redrive('dlq/once/lost, parked', { patch: { cents: 5 } }), { code: 'unsafe' });
  await letters.redrive('dlq/once/bug', { patch: { cents: 5 } });
  await client.cancel('once/cancelled', { discard: true });
  await patiently(async () => (await letters.get('dlq/once/cancelled')).state === 'discarded');
  const entries = [];
  for await (const entry of letters.list()) if (entry.key !== 'bug' && entry.key !== 'cancelled') entries.push(entry);
  assert.equal((await (await letters.redriveAll(entries)).result()).succeeded, 3);

  await client.retryAll({ operation: 'pay' });
  await patiently(() => keysOf('down in a batch').length === 2);
  for (const id of ['bug', 'lost, parked', 'lost in a batch', 'declined in a batch', 'down in a batch'])
    assert.deepEqual([keysOf(id).length, new Set(keysOf(id)).size], [2, 1], id);

  await client.settle(operations.once, 'pending step', { error: new Error('insufficient funds') });
  await assert.rejects(client.temporal.workflow.getHandle('saga').result());
  assert.equal(calls.filter(({ id }) => id === 'undo').length, 1);

  await patiently(() => outcomes.includes('bug resolved'));
  assert.ok(
    outcomes.lastIndexOf('bug parked') >= 0 && outcomes.lastIndexOf('bug parked') < outcomes.indexOf('bug resolved'),
  );
  say('All that the release had stored has gone on, under the same idempotency keys.');
  await worker.stop().then(servers.stop);
}

main().catch((error) => fail(error.stack));
