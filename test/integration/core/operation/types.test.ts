import { readFileSync } from 'node:fs';
import { compile, project } from '../../../support/processes';

test.concurrent.each([
  ['tsc', []],
  ['tsc', ['--experimentalDecorators']],
  ['tsc6', []],
])('types follow with no annotation, and wrong uses are errors: %s %j', async (compiler, flags) => {
  const cwd = project({ 'main.ts': readFileSync(require.resolve('../../../fixtures/types.ts')) });
  expect(await compile(cwd, [...flags, '--noEmit', 'main.ts'], compiler)).toBe('');
});
