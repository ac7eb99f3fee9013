import { runToEnd } from '../../support/processes';
import { failing, operation, serve } from '../../support/temporal';

test("Temporal's Python SDK reads a result and a failure, redrives, and schedules", async () => {
  const calls = { keyed: [], keyless: [] };
  const charge = operation({ run: ({ id, cents }) => (calls.keyed.push(id), cents ?? failing()()) });
  const tick = operation({ key: undefined, run: (_input, { idempotencyKey }) => calls.keyless.push(idempotencyKey) });
  const { taskQueue } = await serve([charge, tick]);
  const args = ['test/fixtures/other_language.py', taskQueue, charge.name, tick.name];
  const { stdout, stderr } = await runToEnd('python3', args, { env: { PYTHONPATH: process.env.TEST_PYTHON_PACKAGES } });
  expect(stdout || stderr).toMatch(/^\{/);
  expect(JSON.parse(stdout)).toMatchObject({
    result: { status: 'succeeded', value: 5, attempts: [{ attempt: 1 }] },
    repeats: [{ value: 5 }, { value: 5 }],
    failure: {
      type: 'OperationFailed',
      details: {
        reason: 'exhausted',
        error: { type: 'BankError', message: 'the bank is down' },
        attempts: { length: 3 },
        deadLetterId: `dlq/${charge.name}/bad`,
      },
    },
    refused: { refusal: { code: 'invalid-input' } },
    redriven: { outcome: { status: 'succeeded', value: 7 } },
  });
  const count = (id) => calls.keyed.filter((each) => each === id).length;
  expect(count('good')).toBe(1);
  expect([count('nightly'), count('hourly') >= 3, new Set(calls.keyless).size >= 3]).toEqual([1, true, true]);
});
