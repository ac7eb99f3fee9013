/** What workflow code knows of its worker. The sandbox has no way to ask, so the worker writes them into the bundle. */
export interface WorkerFacts {
  /** It uses Worker Versioning. */
  isVersioned: boolean;
  heartbeatTimeoutMs: number;
}

export const WORKER_FACTS = '__doggedWorker';

/** How soon a dead worker shows. */
export const HEARTBEAT_TIMEOUT_MS = 10_000;

/** A worker that Dogged did not start writes none. */
export function workerFacts(): WorkerFacts {
  const written = Reflect.get(globalThis, WORKER_FACTS) as WorkerFacts | undefined;
  return written ?? { isVersioned: false, heartbeatTimeoutMs: HEARTBEAT_TIMEOUT_MS };
}
