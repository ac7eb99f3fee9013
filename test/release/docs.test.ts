import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { compile, project, runToEnd } from '../support/processes';
import { unique } from '../support/temporal';

const PAGES = [
  'README.md',
  ...readdirSync('docs')
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (path) => readFileSync(path, 'utf8');
const codeIn = (page) => [...read(page).matchAll(/^```ts\n(.*?)^```/gms)].map(([, code]) => code);

/** What the pages take to be the reader's own. */
const READERS_OWN = `
  declare const charge: import('dogged').Operation<{ orderId: string; cents: number }, string>;
  declare const client: import('dogged').DoggedClient;
  declare class BankApiError extends Error {}
  declare const bank: {
    charge(order: { orderId: string; cents: number }, options: { idempotencyKey: string; signal: AbortSignal }): Promise<string>;
    find(idempotencyKey: string): Promise<string | undefined>;
  };
  declare const db: { upsert(rows: object[], options: { signal: AbortSignal }): Promise<void> };
declare function signedInName(request: import('node:http').IncomingMessage): string | undefined;
declare const registry: { decode(value: Buffer): Promise<unknown> };`;

test.concurrent('all code in the docs compiles', async () => {
  const files = PAGES.flatMap((page) =>
    codeIn(page).map((code, index) => [`${page.replace('/', '-')}-${index}.mts`, code]),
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
