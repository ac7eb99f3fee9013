import type { Ending, Step } from '../end-run';

/** Makes all of a run's attempts in this process. */
export async function runToEnd(
  attempt: () => Promise<Step>,
  wait: (waitMs: number) => Promise<void> | void,
): Promise<Ending> {
  for (;;) {
    const step = await attempt();
    if (step.status !== 'retry' && step.status !== 'held') return step;
    await wait(step.waitMs);
  }
}
