import { startBridge } from '../bridge/bridge';
import type { Route } from '../bridge/route';
import { connectionOf } from '../client/client';
import { pausesOn } from '../client/pauses/watch';
import { serve } from '../core/operation/serve';
import { operationsIn, required, type GlobalFlags } from './config';
import { withClient } from './connection';
import { monitorOf, serveUntilStopped, type MonitorFlags } from './service';

export function run(flags: GlobalFlags & MonitorFlags & Pick<Route, 'from' | 'outcomeTopic'>): Promise<void> {
  return withClient(flags, async (client, config) => {
    const { kafka, consumer } = config;
    const groupId = required(config, 'groupId');
    const routes = required(config, 'routes').map((route) => ({
      ...route,
      from: flags.from ?? route.from,
      outcomeTopic: flags.outcomeTopic ?? route.outcomeTopic,
    }));
    // Only the config knows every operation, so only here can an override that names none be refused.
    const { operations } = serve(operationsIn(config), config.retry);
    pausesOn(connectionOf(client)).shareBreakersOf(operations.values());
    await serveUntilStopped(() => startBridge({ client, kafka, groupId, routes, consumer }), {
      ready: `The bridge is running: ${routes.map(({ topic, operation }) => `${topic} → ${operation.name}`).join(', ')}`,
      monitor: monitorOf(config, flags),
      parts: (bridge) => ({ bridge }),
    });
  });
}
