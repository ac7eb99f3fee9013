import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { type BundleOptions, bundleWorkflowCode, DefaultLogger, type WorkflowBundle } from '@temporalio/worker';
import type { Settings } from '../client/settings';

export interface BundleRequest extends Pick<BundleOptions, 'workflowInterceptorModules' | 'plugins'> {
  workflowsPath?: string;
  settings: Pick<Settings, 'dataConverter' | 'logger'>;
}

const stockBundles = new Map<string, Promise<WorkflowBundle>>();

async function build({
  workflowsPath,
  settings: { dataConverter = {}, logger },
  ...options
}: BundleRequest): Promise<WorkflowBundle> {
  const ours = require.resolve('../workflows/bundled');
  const common = {
    ...options,
    failureConverterPath: dataConverter.failureConverterPath,
    logger: new DefaultLogger('ERROR', ({ message }) => logger.error({ from: 'temporal' }, message)),
  };
  if (workflowsPath === undefined) {
    const payloadConverterPath = dataConverter.payloadConverterPath ?? require.resolve('../workflows/unreadable');
    return bundleWorkflowCode({ ...common, workflowsPath: ours, payloadConverterPath });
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
      // Temporal's generated entry lies beside that module, where no node_modules is in reach.
      webpackConfigHook: (config) => ({
        ...config,
        resolve: {
          ...config.resolve,
          modules: ['node_modules', ...(require.resolve.paths('@temporalio/workflow') ?? [])],
        },
      }),
    });
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Built at start-up, because a bundle loads only in the SDK version that built it. */
export function workflowBundle(request: BundleRequest): Promise<WorkflowBundle> {
  if (request.workflowsPath || request.plugins?.length || request.workflowInterceptorModules?.length)
    return build(request);
  const { payloadConverterPath, failureConverterPath } = request.settings.dataConverter ?? {};
  const key = JSON.stringify([payloadConverterPath, failureConverterPath]);
  const bundle = stockBundles.get(key) ?? build(request);
  stockBundles.set(key, bundle);
  return bundle;
}
