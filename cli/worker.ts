import { serve } from '../core/operation/serve';
import { startWorker } from '../worker/worker';
import { type GlobalFlags, loadConfig, operationsIn, required } from './config';
import { type MonitorFlags, monitorOf, serveUntilStopped } from './service';

export async function run(flags: GlobalFlags & MonitorFlags): Promise<void> {
  const config = await loadConfig(flags);
  const operations = config.routes ? operationsIn(config) : required(config, 'operations');
  const names = [...serve(operations, config.retry).operations.keys()];
  await serveUntilStopped(() => startWorker({ ...config, operations }), {
    ready: `The worker is running: ${names.join(', ')}`,
    monitor: monitorOf(config, flags),
    parts: (worker) => ({ worker }),
  });
}
