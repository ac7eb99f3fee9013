import { startOnce } from '../../client/runs';
import { originalInputOf } from '../../core/dead-letter/patch';
import { memoOf } from '../../core/format/dead-letter-state';
import type { Letter } from '../../core/format/stored-dead-letter';
import { RECOVERY_WORKFLOW } from '../../core/format/stored-run';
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
  const letter = { ...shared, original: { ...shared.original, fingerprint, excerpt, excerptCut } };
  return startOnce(worker.connection, RECOVERY_WORKFLOW, id, { args: [letter], memo: memoOf(letter) });
}
