import { readdirSync } from 'node:fs';
import { stopAtEnd } from '../../support/cleanup';
import { jsonOf, listen } from '../../support/http';
import { bridgeFor, drained, events, topicWith } from '../../support/kafka';
import { compile, project, runToEnd } from '../../support/processes';
import { READERS_OWN } from '../../support/readers-own';
import { startSteadyTemporal } from '../../support/steady-temporal';
import { operation, parked, serve } from '../../support/temporal';
import { blocksIn, brokenLinks, codeIn, runExample } from '../../support/manual';

const PAGES = [
  'README.md',
  'CHANGELOG.md',
  'CONTRIBUTING.md',
  ...['docs', 'docs/recipes'].flatMap((folder) =>
    readdirSync(folder).flatMap((name) => (name.endsWith('.md') ? `${folder}/${name}` : [])),
  ),
];

test.concurrent('all code in the docs compiles', async () => {
  const files = PAGES.flatMap((page) =>
    blocksIn(page).map(({ file, code }, index) => [file || `${page.replaceAll('/', '-')}-${index}.mts`, code]),
  );
  expect(new Set(files.map(([name]) => name)).size).toBe(files.length);
  expect(files.length).toBeGreaterThan(10);
  const cwd = project({ ...Object.fromEntries(files), 'own.d.ts': READERS_OWN });
  expect(await compile(cwd, ['--noEmit', 'own.d.ts', ...files.map(([name]) => name)])).toBe('');
});

test.concurrent("the README's example prints what it says", async () => {
  const [code] = codeIn('README.md');
  const cwd = project({ 'charge.mjs': code });
  // Its key is fixed, and an earlier test run may have taken it on servers that stay up.
  const { address } = stopAtEnd(await startSteadyTemporal());
  const ended = await runToEnd(process.execPath, ['charge.mjs'], { cwd, env: { TEMPORAL_ADDRESS: address } });
  expect(ended).toMatchObject({ code: 0, stdout: `${/\/\/ (succeeded.*)/.exec(code)[1]}\n` });
});

test.concurrent("the manual's runBatch parks the item that a bulk endpoint refuses in an answer of 200", async () => {
  const url = await listen(async (request, response) => {
    const rows = await jsonOf(request);
    const answerTo = ({ id }) => (id === 'e1' ? { status: 400, error: 'no such field' } : { status: 201 });
    response.writeHead(200).end(JSON.stringify(rows.map(answerTo)));
  });
  const bulk = async (rows) => (await fetch(url, { method: 'POST', body: JSON.stringify(rows) })).json();
  const manual = runExample('docs/batches.md', 'search.bulk', { search: { bulk } });

  const op = operation({ run: undefined, runBatch: manual.runBatch });
  const { client } = await serve([op]);
  await drained(await bridgeFor(client, { topic: await topicWith(events(3)), operation: op, batch: true }));
  expect(await parked(client, 1)).toMatchObject([{ key: 'e1', error: { message: 'no such field', status: 400 } }]);
});

test('every link leads to a file, and to a heading that it has', () => {
  expect(brokenLinks(PAGES)).toEqual([]);
});
