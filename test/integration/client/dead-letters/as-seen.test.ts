// An operator gets what they saw.
import { z } from 'zod';
import clients from '../../../support/clients';
import { listen } from '../../../support/http';
import { dogged, scratchFile } from '../../../support/processes';
import { sharedWorker } from '../../../support/shared-worker';
import { collect, failing, Order, park, parked, rejectionOf } from '../../../support/temporal';
import { until } from 'dogged/testing';

const { withOperation } = sharedWorker();
const outage = (state) => ({
  input: Order.extend({ rows: z.array(z.number()).optional() }),
  retry: { maxAttempts: 1 },
  run: (order) => (state.up ? order : failing()()),
});
const hundredfold = (order) => ({ ...order, cents: order.cents * 100 });
const redrivenOnce = (letters, op) =>
  until(
    async () =>
      (await collect(letters.list({ operation: op.name }))).every(
        ({ redrives, state }) => redrives && state === 'parked',
      ),
    { everyMs: 400 },
  );

withOperation(
  'a transform that met an outage is not applied again when the command is repeated',
  outage,
  async ({ client, op, taskQueue, state, calls, letters }) => {
    await Promise.all(['1', '2'].map((id) => park(client, op, { id, cents: 20 })));
    await parked(client, 2, { operation: op.name });
    const fix = scratchFile('fix.mjs', `export default ${hundredfold}`);
    const redrive = (...more) =>
      dogged(['dlq', 'redrive', '--operation', op.name, '--transform', fix, '--task-queue', taskQueue, ...more]).ended;
    expect((await redrive('--yes')).stdout).toContain('0 succeeded, 2 failed');
    await redrivenOnce(letters, op);
    state.up = true;
    expect((await redrive('--dry-run')).stdout).toMatch(/already applied.*2 of them were patched before/s);
    expect((await redrive()).stderr).toContain('Redrive 2 dead letters, 2 of them patched before?');
    expect((await redrive('--yes')).code).toBe(0);
    expect(calls.slice(-2).map(({ input }) => input.cents)).toEqual([2000, 2000]);
  },
);

withOperation(
  'nor is a JSON Patch, alone or in bulk; another patch is, and so is a forced one',
  outage,
  async ({ client, op, letters }) => {
    const id = await park(client, op, { id: '1', cents: 20, rows: [1, 2, 3] });
    const dropFirst = [{ op: 'remove', path: '/rows/0' }];
    const inputAfter = async (options) => (
      await rejectionOf(letters.redrive(id, options)),
      (await letters.get(id)).input
    );
    expect(await inputAfter({ patch: dropFirst })).toMatchObject({ rows: [2, 3] });
    expect(await inputAfter({ patch: dropFirst })).toMatchObject({ rows: [2, 3] });
    expect(await (await letters.redriveAll([await letters.get(id)], { patch: dropFirst })).result()).toMatchObject({
      failed: 1,
    });
    expect(await inputAfter({ patch: hundredfold })).toMatchObject({ rows: [2, 3], cents: 2000 });
    expect(await letters.preview(id, { patch: hundredfold })).toMatchObject({
      difference: [],
      alreadyApplied: true,
      patchedBefore: true,
    });
    expect(await inputAfter({ patch: hundredfold, force: true })).toMatchObject({ cents: 200_000 });
  },
);

withOperation(
  'a change that names an older version is refused as stale',
  outage,
  async ({ client, op, letters, calls }) => {
    const seen = await letters.get(await park(client, op, { id: '1', cents: 1999 }));
    await rejectionOf(letters.redrive(seen.id, { patch: { cents: 199_900 }, version: seen.version }));
    for (const action of ['redrive', 'discard']) {
      expect((await rejectionOf(letters[action](seen.id, { version: seen.version }))).code).toBe('stale');
    }
    expect(await (await letters.redriveAll([seen], { patch: (order) => order })).result()).toMatchObject({
      skipped: 1,
    });
    expect(calls).toHaveLength(2);
    await letters.discard(seen.id, { version: (await letters.get(seen.id)).version });
  },
);

withOperation(
  'statuses and finer codes have groups of their own, and are shown',
  (state) => ({ retry: { maxAttempts: 1 }, run: ({ id }) => clients.axios(`${state.url}/${id}`, { method: 'POST' }) }),
  async ({ client, op, state, letters, taskQueue }) => {
    state.url = await listen(({ url }, response) => {
      const [, status, decline_code] = url.split('/');
      response
        .writeHead(Number(status), { 'content-type': 'application/json' })
        .end(JSON.stringify({ error: { decline_code } }));
    });
    await Promise.all(
      ['401', '404', '503', '402/lost_card', '402/insufficient_funds'].map((id) => park(client, op, { id })),
    );
    await parked(client, 5, { operation: op.name });
    const groups = await letters.groups({ operation: op.name });
    expect(groups.map(({ status, subcode = '' }) => status + subcode).sort()).toEqual([
      '401',
      '402insufficient_funds',
      '402lost_card',
      '404',
      '503',
    ]);
    const { stdout } = await dogged(['dlq', 'groups', '--operation', op.name, '--task-queue', taskQueue]).ended;
    expect(stdout).toContain('[402, ERR_BAD_REQUEST, lost_card]');
  },
);
