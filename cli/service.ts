// The life of a command that stays up.
import { stopRequested } from '../dev/signals';
import type { MonitorOptions } from '../worker/monitor';
import type { DoggedConfig } from '../index';
import { say } from './terminal';

interface Service {
  done: Promise<void>;
  stop(): Promise<void>;
}

export async function serveUntilStopped<Started extends Service>(
  start: () => Promise<Started>,
  {
    ready,
    monitor,
    parts,
  }: { ready: string; monitor: DoggedConfig['monitor']; parts(started: Started): MonitorOptions },
): Promise<void> {
  const stopping = stopRequested();
  const service = await start();
  try {
    const server =
      monitor && (await (await import('../worker/monitor')).startMonitor({ ...monitor, ...parts(service) }));
    say(ready, ...(server ? [`Metrics and health: ${server.url}/metrics, /healthz, /readyz`] : []));
    await Promise.race([stopping, service.done]);
  } finally {
    await service.stop();
  }
}

export interface MonitorFlags {
  metricsPort?: number;
  metricsHost?: string;
}

export function monitorOf(config: DoggedConfig, flags: MonitorFlags): DoggedConfig['monitor'] {
  if ((flags.metricsPort ?? flags.metricsHost) === undefined) return config.monitor;
  return { port: flags.metricsPort ?? config.monitor?.port, host: flags.metricsHost ?? config.monitor?.host };
}
