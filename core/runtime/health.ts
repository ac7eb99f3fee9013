/**
 * Whether a worker or a bridge can do its job.
 *
 * @example
 * const { ready, problems } = await worker.health();
 */
export interface Health {
  /** `false` once it has stopped or failed: only a restart helps. */
  alive: boolean;
  /** Its connections are up. */
  ready: boolean;
  /** Why it is not ready. */
  problems: string[];
}

export function healthOf(alive: boolean, problems: (string | undefined)[]): Health {
  const found = problems.filter((problem) => problem !== undefined);
  return { alive, ready: alive && found.length === 0, problems: found };
}
