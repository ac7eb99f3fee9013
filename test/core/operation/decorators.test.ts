import { readFileSync } from 'node:fs';
import { retryable } from 'dogged';
import { compile, project, runToEnd } from '../../support/processes';
import { unique } from '../../support/temporal';

test.concurrent.each([
  ['standard decorators', []],
  ['experimentalDecorators', ['--experimentalDecorators', '--emitDecoratorMetadata']],
])('@retryable and @recover work as %s', async (_mode, flags) => {
  const cwd = project({ 'main.ts': readFileSync(require.resolve('../../fixtures/decorated.ts')) });
  expect(await compile(cwd, [...flags, 'main.ts'])).toBe('');
  const { stdout, stderr } = await runToEnd(process.execPath, ['main.js'], {
    cwd,
    env: { DOGGED_TASK_QUEUE: unique('queue') },
  });
  expect(stderr).toBe('');
  expect(JSON.parse(stdout)).toEqual({
    early: expect.stringContaining('Payments.charge is @retryable, but no running worker has this instance'),
    results: ['42 bigint 5 undefined last', 'nearest slow true', 'general down false', 'by name'],
    calls: [1, 2, 3],
    inline: [true, false],
  });
});

test('a bad policy is refused where the method is defined', () => {
  const decorate = () => retryable({ multiplier: 0 })({}, 'charge', { value: async () => undefined });
  expect(decorate).toThrow('charge: retry.multiplier is 0; it must be 1 or more');
});
