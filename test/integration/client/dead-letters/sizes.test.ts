// No request leaves a workflow unable to finish a task.
import { z } from 'zod';
import { sharedWorker } from '../../../support/shared-worker';
import { failing, park, rejectionOf } from '../../../support/temporal';

const { withOperation } = sharedWorker();
const rows = (count, letter) => Array.from({ length: count }, (_, index) => `${index}`.padEnd(1000, letter));
const big = (state) => ({
  input: z.object({ id: z.string(), rows: z.array(z.string()) }),
  retry: { maxAttempts: 1 },
  run: (input) => (state.up ? input.rows.length : failing('no reply', { outcome: 'unknown' })()),
  reconcile: () => state.found,
});

withOperation(
  'a bulk patch that removes the first of 601 large rows goes through',
  big,
  async ({ client, op, letters, state }) => {
    const entry = await letters.get(await park(client, op, { id: '1', rows: rows(601, 'a') }));
    const patch = [{ op: 'remove', path: '/rows/0' }];
    expect((await letters.preview(entry.id, { patch })).difference).toMatchObject([{ path: '/rows/0' }]);
    state.up = true;
    expect(await (await letters.redriveAll([entry], { patch })).result()).toMatchObject({ succeeded: 1 });
    expect((await letters.get(entry.id)).input.rows).toHaveLength(600);
  },
);

withOperation(
  'rewrites of a large input go ahead or are refused, as their preview says, and it can still be discarded',
  big,
  async ({ client, op, letters }) => {
    const id = await park(client, op, { id: '1', rows: rows(600, 'a') });
    const inputs = [...'bcdefg'].map((letter) => ({ id: '1', rows: rows(600, letter) }));
    const previews = await Promise.all(inputs.map((input) => letters.preview(id, { input })));
    expect(previews.map(({ differenceCut, refusal }) => [differenceCut, refusal])).toEqual(
      Array(6).fill([true, undefined]),
    );
    expect((await rejectionOf(letters.redrive(id, { input: inputs[0] }))).name).toBe('OperationFailedError');
    expect((await letters.preview(id, { input: inputs[1] })).refusal.code).toBe('bad-patch');
    expect((await rejectionOf(letters.redrive(id, { input: inputs[1] }))).code).toBe('bad-patch');
    await letters.discard(id);
  },
);

withOperation(
  'a large input and a large reconciled value are not carried together',
  big,
  async ({ client, op, letters, state }) => {
    const id = await park(client, op, { id: '1', rows: rows(1030, 'a') });
    state.found = { value: rows(1030, 'b') };
    expect((await letters.redrive(id)).value).toHaveLength(1030);
  },
);

withOperation(
  'a bulk change with a large input sends no more at once than one task can carry',
  big,
  async ({ client, op, letters, state }) => {
    const entries = await Promise.all(
      [...'12345678'].map(async (id) => letters.get(await park(client, op, { id, rows: [] }))),
    );
    state.up = true;
    const bulk = await letters.redriveAll(entries, { patch: { rows: rows(700, 'a') }, perSecond: 1000 });
    expect(await bulk.result()).toMatchObject({ succeeded: 8 });
  },
);
