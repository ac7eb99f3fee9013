import { connect, on, startWorker } from 'dogged';
import { freePort } from 'dogged/testing';
import { z } from 'zod';
import { runToEnd } from '../../support/processes';
import { sharedWorker } from '../../support/shared-worker';
import { failing, operation, rejectionOf, serve, unique } from '../../support/temporal';
import { asShipped } from '../../support/times';
import { waitsFor } from '../../support/waits';

const { withOperation } = sharedWorker();
const nested = (depth) => JSON.parse(`${'['.repeat(depth)}${']'.repeat(depth)}`);
const Loose = z.looseObject({ id: z.string() });

function temporal(taskQueue, type, id, input, ...more) {
  const args = [
    'workflow',
    'execute',
    '--type',
    type,
    '--task-queue',
    taskQueue,
    '--workflow-id',
    id,
    '--input',
    input,
    '-o',
    'json',
  ];
  return runToEnd(process.env.TEST_TEMPORAL_CLI, [...args, ...more]).then(({ stdout }) => JSON.parse(stdout));
}

withOperation('the client refuses bad input by name, and starts nothing', { input: Loose }, async ({ client, op }) => {
  const circular = { id: '1' };
  circular.self = circular;
  for (const [input, message] of [
    [{ id: 1 }, 'id: Invalid input: expected string'],
    [{ id: '1', blob: 'x'.repeat(1 << 20) }, 'the limit is 1048576'],
    [{ id: '1', deep: nested(5000) }, 'deeper than the limit of 64'],
    [{ id: '1', lines: [new Map()] }, 'input.lines[0] is a Map'],
    [{ id: '1', cents: NaN }, 'input.cents is NaN'],
    [circular, 'input.self is a circular reference'],
    [{ id: '' }, 'key(input) is empty'],
  ]) {
    expect(await rejectionOf(client.start(op, input))).toMatchObject({
      reason: 'invalid-input',
      message: expect.stringContaining(message),
    });
  }
  expect((await rejectionOf(client.status(`${op.name}/1`))).name).toBe('RunNotFoundError');
});

withOperation(
  'a Date, a bigint and bytes arrive intact, both ways',
  { input: Loose, run: (input) => input },
  async ({ client, op }) => {
    const input = {
      id: '1',
      at: new Date(5),
      big: 2n ** 70n,
      buffer: Buffer.from([0, 255]),
      bytes: new Uint8Array([7]),
    };
    expect((await client.execute(op, input)).value).toEqual(input);
  },
);

withOperation(
  'a key may be long or hold any character',
  { run: failing('no', { retryable: false }) },
  async ({ client, op, letters }) => {
    for (const id of ['k'.repeat(5000), `${'k'.repeat(4999)}j`, 'a\0b\n\ud800', `' OR "/../é😀%`]) {
      const { deadLetterId } = await rejectionOf(client.execute(op, { id }));
      expect(await letters.get(deadLetterId)).toMatchObject({ key: id, input: { id } });
    }
  },
);

withOperation(
  "Temporal's own command line starts an operation, and meets the key's one run under any id",
  {},
  async ({ client, op, taskQueue, calls }) => {
    expect((await temporal(taskQueue, op.name, `${op.name}/42`, '{"id":"42"}')).result).toMatchObject({
      status: 'succeeded',
      value: 'ok',
    });
    expect((await temporal(taskQueue, op.name, unique('other'), '{"id":"42"}')).result.value).toBe('ok');
    expect((await client.execute(op, { id: '42' })).value).toBe('ok');
    expect(calls).toHaveLength(1);
  },
);

withOperation(
  'bad input from another SDK is parked with no attempt',
  { input: Loose },
  async ({ client, op, taskQueue, calls, letters }) => {
    await temporal(taskQueue, op.name, `${op.name}/type`, '{"id":7}');
    await temporal(taskQueue, op.name, `${op.name}/rounded`, '{"id":"1","account":9007199254740993}');
    await temporal(
      taskQueue,
      op.name,
      `${op.name}/text`,
      btoa('{"id":'),
      '--input-base64',
      '--input-meta',
      'encoding=other',
    );
    for (const [key, input] of [
      ['large', { id: '1', blob: 'x'.repeat(1_500_000) }],
      ['deep', { id: '1', deep: nested(200) }],
    ]) {
      await rejectionOf(
        client.temporal.workflow.execute(op.name, { workflowId: `${op.name}/${key}`, taskQueue, args: [input] }),
      );
    }
    const get = (key) => letters.get(`dlq/${op.name}/${key}`);
    for (const [key, words] of Object.entries({
      type: 'id: Invalid',
      rounded: 'account is an integer past',
      text: 'not JSON',
      large: 'too large',
      deep: 'deeper',
    })) {
      expect(await get(key)).toMatchObject({
        reason: 'invalid-input',
        attempts: [],
        error: { message: expect.stringContaining(words) },
      });
    }
    expect((await get('rounded')).input.account).toBe(9007199254740993n);
    expect((await get('large')).raw.length).toBeGreaterThan(1_500_000);
    expect(calls).toEqual([]);
  },
);

const THROWN = {
  text: () => 'just text',
  nothing: () => undefined,
  huge: () => new Error('x'.repeat(3_000_000)),
  circular() {
    const error = new Error('outer', { cause: new Error('inner') });
    error.cause.cause = error;
    return error;
  },
  hostile: () => Object.defineProperty(new Error('\ud800'), 'cause', { get: failing() }),
};

withOperation(
  'whatever is thrown ends in a dead letter',
  { retry: { maxAttempts: 2, delay: 1 }, run: ({ id }) => Promise.reject(THROWN[id]()) },
  async ({ client, op }) => {
    const errors = await Promise.all(Object.keys(THROWN).map((id) => rejectionOf(client.execute(op, { id }))));
    expect(errors.map(({ deadLetterId, attempts }) => [deadLetterId, attempts.length])).toEqual(
      Object.keys(THROWN).map((id) => [`dlq/${op.name}/${id}`, 2]),
    );
    expect(errors.map(({ cause }) => cause.message)).toEqual([
      'just text',
      'undefined',
      `${'x'.repeat(999)}…`,
      'outer',
      '\ufffd',
    ]);
  },
);

withOperation(
  'a recover rule that throws is parked with both errors',
  { run: failing('first', { retryable: false }), recover: [on(Error, failing('second'))] },
  async ({ client, op }) => {
    expect(await rejectionOf(client.execute(op, { id: '1' }))).toMatchObject({
      reason: 'recover-failed',
      cause: { message: 'second', cause: { message: 'first' } },
      deadLetterId: expect.any(String),
    });
  },
);

const RESULTS = { large: 'x'.repeat(3_000_000), unstorable: { call() {} }, unfit: 7 };

withOperation(
  'a result that cannot be kept never runs the operation again',
  { output: z.union([z.string(), z.looseObject({})]), run: ({ id }) => RESULTS[id] },
  async ({ client, op, calls, letters }) => {
    for (const id of Object.keys(RESULTS)) {
      const { reason, deadLetterId } = await rejectionOf(client.execute(op, { id }));
      expect(reason).toBe('invalid-result');
      expect((await rejectionOf(letters.redrive(deadLetterId))).code).toBe('unsafe');
    }
    expect(calls).toHaveLength(3);
  },
);

test.concurrent('an operation that no worker knows waits for a deploy, and is parked if none comes', async () => {
  const [deployed, never] = [operation(), operation()];
  const patient = await serve([operation()]);
  const { id, result } = await patient.client.start(deployed, { id: '1' });
  await waitsFor(patient.client, id, /a worker that knows/);
  await serve([deployed], { taskQueue: patient.taskQueue });
  expect(await result()).toMatchObject({ value: 'ok', attempts: { length: 1 } });

  const { client } = await serve([operation()], { unknownOperationGrace: '1s' });
  expect(await rejectionOf(client.execute(never, { id: '1' }))).toMatchObject({
    reason: 'unknown-operation',
    message: expect.stringContaining('deploy one that does'),
    deadLetterId: `dlq/${never.name}/1`,
  });
});

test.concurrent('with Temporal unreachable, the message gives the address and how to start one', async () => {
  const address = `127.0.0.1:${await freePort()}`;
  const attempts = [asShipped(() => connect({ address })), startWorker({ address, operations: [operation()] })];
  for (const attempt of attempts.map(rejectionOf)) {
    expect((await attempt).message).toMatch(new RegExp(`Cannot reach Temporal at ${address}.*dogged dev`, 's'));
  }
  expect((await rejectionOf(connect({ namespace: 'absent' }))).message).toContain('has no namespace "absent"');
});
