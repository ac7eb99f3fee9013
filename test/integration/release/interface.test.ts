// The snapshots are the report of what a release offers. What a change takes away needs its step in the changelog.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import ts from 'typescript';
import { buildProgram } from '../../../dist/cli/program';
import manifest from '../../../package.json';
import { runToEnd } from '../../support/processes';

const entries = Object.entries(manifest.exports)
  .map(([name, path]) => [name, path.default ?? path])
  .filter(([, path]) => path.endsWith('.js'));

test('the public types are as reported', () => {
  const files = entries.map(([, path]) => path.replace(/js$/, 'd.ts'));
  const program = ts.createProgram(files, {
    noLib: true,
    types: [],
    moduleResolution: ts.ModuleResolutionKind.Bundler,
  });
  const checker = program.getTypeChecker();
  const printer = ts.createPrinter({ removeComments: true });
  const texts = new Map();
  const reach = (symbol) => {
    const target = symbol && symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    for (const node of target?.declarations ?? []) {
      const statement = ts.isVariableDeclaration(node) ? node.parent.parent : node;
      const file = node.getSourceFile();
      if (texts.has(statement) || statement.parent !== file || file.fileName.includes('node_modules')) continue;
      texts.set(
        statement,
        printer.printNode(ts.EmitHint.Unspecified, statement, file).replace(/^(export |declare )+/, ''),
      );
      const visit = (child) =>
        ts.isIdentifier(child) ? reach(checker.getSymbolAtLocation(child)) : child.forEachChild(visit);
      visit(statement);
    }
  };
  const names = files.map((file, index) => {
    const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
    exported.forEach(reach);
    return `${entries[index][0]}:\n  ${exported
      .map(({ name }) => name)
      .sort()
      .join('\n  ')}`;
  });
  expect([...names, ...[...texts.values()].sort()].join('\n\n')).toMatchSnapshot();
});

test("the commands' arguments and flags are as reported", () => {
  const linesOf = (command, path) => [
    `${path} ${command.usage()}`,
    ...command.options.map(({ flags }) => `  ${flags}`),
    ...command.commands.flatMap((child) => linesOf(child, `${path} ${child.name()}`)),
  ];
  expect(linesOf(buildProgram(), 'dogged').join('\n')).toMatchSnapshot();
});

test('a service that only starts runs loads neither the worker nor kafkajs', async () => {
  const script = `require('dogged').connect().then((client) => client.close()).then(() => console.log(Object.keys(require.cache).join()))`;
  const { stdout } = await runToEnd(process.execPath, ['-e', script]);
  expect(stdout).toContain('@temporalio/client');
  expect(stdout.match(/@temporalio\/worker|core-bridge|kafkajs|fastify/)).toBeNull();
});

test('the package imports exactly its dependencies, and no lock file names a registry', () => {
  const sources = ts.sys.readDirectory('.', ['.ts'], ['node_modules', 'dist', 'test', 'bench', 'examples']);
  const imported = sources.flatMap((path) =>
    ts.preProcessFile(readFileSync(path, 'utf8'), true, true).importedFiles.map(({ fileName }) => fileName),
  );
  const packages = imported
    .filter((name) => !/^(\.|dogged\/)/.test(name) && !isBuiltin(name))
    .map((name) => /^(@[^/]+\/)?[^/]+/.exec(name)[0]);
  expect([...new Set(packages)].sort()).toEqual(
    // The outbox is handed its pool, and light-my-request is there to choose fastify's version of it.
    Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies })
      .filter((name) => name !== 'pg' && name !== 'light-my-request')
      .sort(),
  );
  for (const path of ['package-lock.json', 'bench/peers/package-lock.json'])
    expect(readFileSync(path, 'utf8').match(/"resolved".*/)).toBeNull();
});
