import Fastify from 'fastify';
import type { Registry } from 'prom-client';
import type { DoggedClient } from '../client/client';
import type { Health } from '../core/runtime/health';
import { collectMetrics, type MetricSources } from './metrics';

/**
 * The argument of `startMonitor`.
 *
 * @example
 * await startMonitor({ worker, bridge, host: '0.0.0.0', port: 9464 });
 */
export interface MonitorOptions {
  /** @default none */
  worker?: { health(): Promise<Health>; client: DoggedClient } & Pick<MetricSources, 'stuckRuns' | 'operations'>;
  /** @default none */
  bridge?: { health(): Promise<Health> } & NonNullable<MetricSources['bridge']>;
  /**
   * From `startOutbox`.
   *
   * @default none
   */
  outbox?: MetricSources['outbox'];
  /**
   * 0 takes any free port.
   *
   * @default 9464
   */
  port?: number;
  /**
   * The endpoints have no authentication, and show no inputs or keys.
   *
   * @default 127.0.0.1
   */
  host?: string;
}

/**
 * A server for `/metrics`, `/healthz` and `/readyz`.
 *
 * @example
 * const { url, registry } = await startMonitor({ worker });
 */
export interface Monitor {
  url: string;
  /** To add metrics of your own, or merge these into your own endpoint. */
  registry: Registry;
  stop(): Promise<void>;
}

export async function startMonitor({
  worker,
  bridge,
  outbox,
  port = 9464,
  host = '127.0.0.1',
}: MonitorOptions = {}): Promise<Monitor> {
  const { registry, stop } = collectMetrics({
    client: worker?.client,
    bridge,
    outbox,
    stuckRuns: worker?.stuckRuns,
    operations: worker?.operations,
  });
  const server = Fastify({ forceCloseConnections: true });
  server.addHook('onClose', async () => stop());
  server.get('/metrics', async (_request, reply) => reply.type(registry.contentType).send(await registry.metrics()));
  for (const [path, field] of [
    ['/healthz', 'alive'],
    ['/readyz', 'ready'],
  ] as const) {
    server.get(path, async (_request, reply) => {
      const parts = await Promise.all([worker?.health(), bridge?.health()]);
      const ok = parts.every((part) => part?.[field] !== false);
      return reply.code(ok ? 200 : 503).send({ ok, worker: parts[0], bridge: parts[1] });
    });
  }
  const url = await server
    .listen({ port, host })
    .catch((error: unknown) => server.close().then(() => Promise.reject(error)));
  return { url, registry, stop: () => server.close() };
}
