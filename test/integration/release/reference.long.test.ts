import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { compile, project, runToEnd, scratchFolder } from '../../support/processes';
import { READERS_OWN } from '../../support/readers-own';

/** TypeDoc's number for a name that another entry point has already given. */
const GIVEN_AGAIN = 4194304;
const TAKES_OPTIONS = /(Options|Config|Policy|Definition|Filter|^Route|^Replay)$/;

/** What an example of a line or two may use without saying where it comes from. */
const AT_HAND = `
  declare const error: unknown, input: unknown, id: string, url: string, token: string, brokers: string[];
  declare const context: import('dogged').AttemptContext;
  declare const worker: import('dogged').DoggedWorker, bridge: import('dogged').Bridge;
  declare const pay: import('dogged/http').DurableRoute;
  declare const app: import('express').Express, response: import('express').Response;
  declare const pool: import('pg').Pool, transaction: import('pg').PoolClient;
  declare const variables: import('zod').ZodType<{ first: number }, { first: number }>;
  declare const data: import('zod').ZodType<{ orders: import('dogged/graphql').Connection }>;
  declare function alertFinance(text: string): void;
  declare function showItAgain(): void;
  declare function fetchRates(signal: AbortSignal): Promise<object>;`;

let entries, names;

beforeAll(async () => {
  const [out, json] = [scratchFolder(), join(scratchFolder(), 'reference.json')];
  const made = await runToEnd('npm', ['run', 'docs', '--', '--html', out, '--json', json, '--treatWarningsAsErrors']);
  expect(made).toMatchObject({ code: 0 });
  entries = JSON.parse(readFileSync(json, 'utf8')).children.map(({ name: entry, children }) => ({
    entry,
    // Only Temporal calls the default export of the workflows.
    names: children.filter(({ kind, name }) => kind !== GIVEN_AGAIN && name !== 'default'),
  }));
  names = entries.flatMap((each) => each.names);
});

function tagged(wanted, { comment, signatures = [] }) {
  const tags = [comment, ...signatures.map((each) => each.comment)].flatMap((each) => each?.blockTags ?? []);
  return tags.filter(({ tag }) => tag === wanted).map(({ content }) => content.map(({ text }) => text).join(''));
}

test('every public name has an example', () => {
  expect(names.length).toBeGreaterThan(150);
  expect(names.filter((each) => tagged('@example', each).length === 0).map(({ name }) => name)).toEqual([]);
});

test('every option says what holds without it', () => {
  const options = names
    .filter(({ name }) => TAKES_OPTIONS.test(name))
    .flatMap(({ name, children = [] }) => children.map((field) => ({ ...field, name: `${name}.${field.name}` })))
    .filter(({ flags, inheritedFrom }) => flags.isOptional && !inheritedFrom);
  expect(options.length).toBeGreaterThan(100);
  expect(options.filter((each) => tagged('@default', each).length === 0).map(({ name }) => name)).toEqual([]);
});

test('every example compiles', async () => {
  const imports = entries.map((each) => `import { ${each.names.map(({ name }) => name)} } from '${each.entry}';`);
  const asProgram = (example) => {
    const code = example.replace(/^```ts\n|\n```$/g, '');
    // One that begins as "retry: …" does is a field of an operation.
    const field = `defineOperation({ name: 'a', input: Order, ${code.startsWith('run:') ? '' : "run: () => 'a',"} ${code} });`;
    const statements = code.startsWith('export') ? code : `{\n${code}\n}`;
    return [...imports, "import { z } from 'zod';", /^\w+:/.test(code) ? field : statements].join('\n');
  };
  const files = names.flatMap((each) => tagged('@example', each).map((code) => [each.name, asProgram(code)]));
  const numbered = files.map(([name, code], index) => [`${index}-${name}.mts`, code]);
  const cwd = project({ ...Object.fromEntries(numbered), 'own.d.ts': READERS_OWN + AT_HAND });
  expect(await compile(cwd, ['--noEmit', 'own.d.ts', ...numbered.map(([name]) => name)])).toBe('');
});
