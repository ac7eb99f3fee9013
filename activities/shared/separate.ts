import { startOnce } from '../../client/runs/runs';
import { originalInputOf } from '../../core/dead-letter/patch';
import { memoOf } from '../../core/life/letter-parts';
import type { Letter } from '../../core/format/stored/dead-letter';
import { RECOVERY_WORKFLOW } from '../../core/format/stored/run';
import { describedOriginal } from '../park';
import type { WorkerContext } from '../worker-context';

/**
 * Gives one event of a shared dead letter a recovery workflow of its own, under the id that it has had all along. That
 * is how one event is acted on alone, and where one goes that no longer fits among the others. Safe to repeat.
 */
export function separate(worker: WorkerContext, id: string, shared: Letter): Promise<boolean> {
  const { fingerprint, excerpt, excerptCut } = describedOriginal(worker, shared.operation, {
    ...shared.original,
    input: originalInputOf(shared.original),
  });
  const original = { ...shared.original, fingerprint, excerpt, excerptCut };
  // Whoever has asked for it is about to act on it, and an automatic redrive must not get in first.
  const letter = { ...shared, original, autoRedrivenAtMs: Date.now() };
  return startOnce(worker.connection, RECOVERY_WORKFLOW, id, { args: [letter], memo: memoOf(letter) });
}
