import { readFileSync } from 'node:fs';
import { compile, project } from '../../../support/processes';

test.concurrent.each([[[]], [['--experimentalDecorators']]])(
  'types follow with no annotation, and wrong uses are errors %j',
  async (flags) => {
    const cwd = project({ 'main.ts': readFileSync(require.resolve('../../../fixtures/types.ts')) });
    expect(await compile(cwd, [...flags, '--noEmit', 'main.ts'])).toBe('');
  },
);
