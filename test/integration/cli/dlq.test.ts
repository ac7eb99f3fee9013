import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { sharedWorker } from '../../support/shared-worker';
import { dogged, scratchFile, scratchFolder } from '../../support/processes';
import { failing, operation, park, parked, serve } from '../../support/temporal';

const { withOperation } = sharedWorker();
const needsCents = {
  retry: { maxAttempts: 1 },
  run: ({ id, cents }) => cents ?? failing(`order ${id} has no cents`)(),
};
const dlqOn =
  (taskQueue) =>
  (...args) =>
    dogged(['dlq', ...args, '--task-queue', taskQueue]).ended;

async function parkAll(client, op, ids) {
  const letters = await Promise.all(ids.map((id) => park(client, op, { id })));
  await parked(client, ids.length, { operation: op.name });
  return letters;
}

withOperation(
  'a group is found, tried with a transform, and mended',
  needsCents,
  async ({ client, op, taskQueue, calls }) => {
    const dlq = dlqOn(taskQueue);
    const [id] = await parkAll(client, op, ['1', '2', '3']);
    const [, group] = /^(\w{10}) +3 .*BankError: order <n> has no cents$/m.exec(
      (await dlq('groups', '--operation', op.name)).stdout,
    );
    const redrive = [
      'redrive',
      '--group',
      group,
      '--transform',
      scratchFile('FIX.TS', 'export default (order: { id: string }) => ({ ...order, cents: Number(order.id) });'),
    ];
    expect((await dlq(...redrive, '--dry-run')).stdout).toMatch(
      /\/cents: \(absent\) → 2\n.*3 would run and 0 would be refused/s,
    );
    expect(await dlq(...redrive)).toMatchObject({ code: 2, stderr: expect.stringContaining('add --yes') });
    expect(calls).toHaveLength(3);
    expect(await dlq(...redrive, '--yes', '--by', 'on-call', '--note', 'cents were lost')).toMatchObject({
      code: 0,
      stdout: 'Done: 3 succeeded, 0 failed, 0 skipped, of 3.\n',
    });
    expect((await dlq('show', id)).stdout).toMatch(
      /resolved.*ORIGINAL INPUT.*1 of redrive 1.*has no cents.*redrive by on-call → succeeded "cents were lost"/s,
    );
  },
);

withOperation(
  'exit codes tell a failure, a mistake, a missing entry and a refusal apart',
  needsCents,
  async ({ client, op, taskQueue }) => {
    const dlq = dlqOn(taskQueue);
    const [id, other] = await parkAll(client, op, ['1', '2']);
    const codes = [];
    for (const args of [
      ['redrive', id],
      ['redrive'],
      ['show', 'dlq/none/1'],
      ['redrive', id, '--patch', '{"cents":"x"}'],
      ['discard', other],
    ])
      codes.push((await dlq(...args)).code);
    expect(codes).toEqual([1, 2, 3, 4, 0]);
    const patch = scratchFile('patch.json', Buffer.from('\ufeff{"cents":5}\r\n', 'utf16le'));
    expect(JSON.parse((await dlq('redrive', id, '--patch', `@${patch}`, '--json')).stdout)).toMatchObject({
      status: 'succeeded',
      value: 5,
    });
  },
);

withOperation(
  "users' text stays text in a terminal, a spreadsheet and JSON",
  { retry: { maxAttempts: 1 }, run: ({ id }) => failing(id)() },
  async ({ client, op, taskQueue }) => {
    const dlq = (...args) => dlqOn(taskQueue)(...args, '--operation', op.name);
    const key = '=SUM(1,"2")\x1b[2J\n\u202e';
    await parkAll(client, op, [key]);
    expect((await dlq('list')).stdout).toContain('BankError: =SUM(1,"2")\\u001b[2J\\u000a\\u202e');
    expect(JSON.parse((await dlq('export')).stdout)).toMatchObject({
      key,
      input: { id: key },
      attempts: { length: 1 },
    });
    const file = join(scratchFolder(), 'out.csv');
    await dlq('export', '--format', 'csv', '-o', file);
    // One that fails leaves the earlier export as it is.
    expect((await dlq('export', '--since', 'yesterdy', '-o', file)).code).toBe(2);
    expect(readFileSync(file, 'utf8').split('\r\n')).toEqual([
      expect.stringMatching(/^\ufeffid,operation,key/),
      expect.stringContaining(`,"'=SUM(1,""2"")\\u001b`),
      '',
    ]);
  },
);

test.concurrent('with no worker, lists still work and show says what is missing', async () => {
  const op = operation(needsCents);
  const { client, worker, taskQueue } = await serve([op]);
  const [id] = await parkAll(client, op, ['1']);
  await worker.stop();
  const [list, show] = await Promise.all([dlqOn(taskQueue)('list', '--json'), dlqOn(taskQueue)('show', id)]);
  expect(JSON.parse(list.stdout)).toMatchObject([{ id }]);
  expect(show).toMatchObject({ code: 5, stderr: expect.stringContaining('No worker answered') });
});
