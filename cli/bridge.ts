import { startBridge } from '../bridge/bridge';
import { serve } from '../core/operation/serve';
import { type GlobalFlags, operationsIn, required } from './config';
import { withClient } from './connection';
import { type MonitorFlags, monitorOf, serveUntilStopped } from './service';

export function run(flags: GlobalFlags & MonitorFlags): Promise<void> {
  return withClient(flags, async (client, config) => {
    const { kafka, consumer } = config;
    const [routes, groupId] = [required(config, 'routes'), required(config, 'groupId')];
    // Only the config knows every operation, so only here can an override that names none be refused.
    serve(operationsIn(config), config.retry);
    await serveUntilStopped(() => startBridge({ client, kafka, groupId, routes, consumer }), {
      ready: `The bridge is running: ${routes.map(({ topic, operation }) => `${topic} → ${operation.name}`).join(', ')}`,
      monitor: monitorOf(config, flags),
      parts: (bridge) => ({ bridge }),
    });
  });
}
