import { existsSync, readFileSync } from 'node:fs';
import { mkdtemp, readFile, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { type BundleOptions, bundleWorkflowCode, DefaultLogger, type WorkflowBundle } from '@temporalio/worker';
import type { Settings } from '../client/connection/settings';
import { WORKER_FACTS, type WorkerFacts } from '../core/format/worker-facts';

export interface BundleRequest extends Pick<BundleOptions, 'workflowInterceptorModules' | 'plugins'> {
  workflowsPath?: string;
  settings: Pick<Settings, 'dataConverter' | 'logger'>;
}

type WebpackConfig = Parameters<NonNullable<BundleOptions['webpackConfigHook']>>[0];

/**
 * Temporal's workflow library keeps state, so two copies in one bundle break each other. Whatever a user has installed,
 * and wherever npm or pnpm has put it, every import gets the copy that the worker itself was built for.
 */
function withOneSdk(config: WebpackConfig): WebpackConfig {
  const context = dirname(require.resolve('@temporalio/worker'));
  const plugin: NonNullable<WebpackConfig['plugins']>[number] = (compiler) =>
    new compiler.webpack.NormalModuleReplacementPlugin(/^@temporalio\/(workflow|common)(\/|$)/, (request) => {
      request.context = context;
    }).apply(compiler);
  return { ...config, plugins: [...(config.plugins ?? []), plugin] };
}

export async function build({
  workflowsPath,
  settings: { dataConverter = {}, logger },
  ...options
}: BundleRequest): Promise<WorkflowBundle> {
  const ours = require.resolve('../workflows/bundled');
  const common = {
    ...options,
    webpackConfigHook: withOneSdk,
    failureConverterPath: dataConverter.failureConverterPath,
    logger: new DefaultLogger('ERROR', ({ message }) => logger.error({ from: 'temporal' }, message)),
  };
  if (workflowsPath === undefined) {
    const payloadConverterPath =
      dataConverter.payloadConverterPath ?? require.resolve('../workflows/sandbox/unreadable');
    const preloadModules = [require.resolve('../workflows/sandbox/no-stacks')];
    return bundleWorkflowCode({ ...common, workflowsPath: ours, payloadConverterPath, preloadModules });
  }
  // A worker has one workflow module, so a small one is written that joins the user's to Dogged's.
  const folder = await mkdtemp(join(tmpdir(), 'dogged-'));
  try {
    const entry = join(folder, 'workflows.js');
    const [first, second] = [ours, resolve(workflowsPath)].map((path) => `...require(${JSON.stringify(path)})`);
    await writeFile(entry, `module.exports = { ${first}, ${second} };\n`);
    return await bundleWorkflowCode({
      ...common,
      workflowsPath: entry,
      payloadConverterPath: dataConverter.payloadConverterPath,
    });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** A bundle loads only in the SDK version that built it, so the name of the one made at build time has the version. */
export function prebuiltPath(): string {
  const versions = ['worker', 'workflow', 'common'].map((name) => {
    const manifest = readFileSync(require.resolve(`@temporalio/${name}/package.json`), 'utf8');
    return (JSON.parse(manifest) as { version: string }).version;
  });
  return join(__dirname, `workflows-${versions.join('-')}.bundle`);
}

/** It adds no line, so that the source map still fits. */
export function withFacts(bundle: WorkflowBundle, facts: WorkerFacts): WorkflowBundle {
  return { ...bundle, code: bundle.code.replace('\n', `\nglobalThis.${WORKER_FACTS} = ${JSON.stringify(facts)};`) };
}

/** The prebuilt bundle where it fits, which spares a worker the time and memory of webpack. */
export async function workflowBundle(request: BundleRequest): Promise<WorkflowBundle> {
  const { payloadConverterPath, failureConverterPath } = request.settings.dataConverter ?? {};
  const custom = request.workflowsPath || request.plugins?.length || request.workflowInterceptorModules?.length;
  const fits = !custom && !payloadConverterPath && !failureConverterPath && existsSync(prebuiltPath());
  return fits ? { code: await readFile(prebuiltPath(), 'utf8') } : build(request);
}
