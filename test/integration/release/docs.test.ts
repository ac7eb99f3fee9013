import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { compile, project, runToEnd } from '../../support/processes';
import { READERS_OWN } from '../../support/readers-own';
import { unique } from '../../support/temporal';

const PAGES = [
  'README.md',
  'CONTRIBUTING.md',
  ...['docs', 'docs/recipes'].flatMap((folder) =>
    readdirSync(folder).flatMap((name) => (name.endsWith('.md') ? `${folder}/${name}` : [])),
  ),
];
const read = (path) => readFileSync(path, 'utf8');
const codeIn = (page) => [...read(page).matchAll(/^```ts[^\n]*\n(.*?)^```/gms)].map(([, code]) => code);

test.concurrent('all code in the docs compiles', async () => {
  const files = PAGES.flatMap((page) =>
    codeIn(page).map((code, index) => [`${page.replaceAll('/', '-')}-${index}.mts`, code]),
  );
  expect(files.length).toBeGreaterThan(10);
  const cwd = project({ ...Object.fromEntries(files), 'own.d.ts': READERS_OWN });
  expect(await compile(cwd, ['--noEmit', 'own.d.ts', ...files.map(([name]) => name)])).toBe('');
});

test.concurrent("the README's example prints what it says", async () => {
  const [code] = codeIn('README.md');
  const cwd = project({ 'charge.mjs': code });
  const ended = await runToEnd(process.execPath, ['charge.mjs'], { cwd, env: { DOGGED_TASK_QUEUE: unique('queue') } });
  expect(ended).toMatchObject({ code: 0, stdout: `${/\/\/ (succeeded.*)/.exec(code)[1]}\n` });
});

test('every link leads to a file, and to a heading that it has', () => {
  const slugs = (path) =>
    read(path)
      .match(/^#+ .*/gm)
      .map((line) =>
        line
          .replace(/^#+ |[^\w -]/g, '')
          .toLowerCase()
          .replaceAll(' ', '-'),
      );
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\(([^)#]*)(?:#([^)]*))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return existsSync(target) && (!anchor || slugs(target).includes(anchor)) ? [] : [`${page}: ${link}`];
    }),
  );
  expect(broken).toEqual([]);
});
