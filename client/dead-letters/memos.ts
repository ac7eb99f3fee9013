// The memos of dead letters, from Temporal's visibility store.
import { memoOf } from '../../core/life/letter-parts';
import type { Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import { QUERIES, RECOVERY_WORKFLOW, SIGNALS } from '../../core/format/stored/run';
import { SHARED_WORKFLOW, type SharedMemo } from '../../core/format/stored/shared';
import { type TemporalConnection, NoWorkerError } from '../connection/connection';
import { describe } from '../runs/runs';
import { listAll, listOf } from '../connection/visibility';
import { checkFormat, PAUSED } from './read';

export interface ListedWith<Memo> {
  id: string;
  memo: Memo;
  startedMs: number;
  paused: boolean;
}

export type ListedLetter = ListedWith<LetterMemo | SharedMemo>;

export function isShared(memo: LetterMemo | SharedMemo): memo is SharedMemo {
  return 'marks' in memo;
}

/** A dead letter's first workflow run starts within about this long of its parking. */
const STARTS_WITHIN_MS = 1000;
const MEND_TIMEOUT_MS = 3000;

/** One visibility call for each 1,000. */
export async function* letterMemos(connection: TemporalConnection, clauses: string[]): AsyncGenerator<ListedLetter> {
  for await (const { id, memo, startedMs, status } of listAll<LetterMemo | SharedMemo>(connection, [
    `WorkflowType IN ${listOf([RECOVERY_WORKFLOW, SHARED_WORKFLOW])}`,
    ...clauses,
  ])) {
    if (!memo) continue;
    checkFormat(id, memo);
    yield { id, memo, startedMs, paused: status === PAUSED };
  }
}

/** A release that wrote no `patched` went back to its first memo whenever the workflow continued as new. */
async function mayBeStale(
  connection: TemporalConnection,
  { id, memo, startedMs, paused }: ListedLetter,
): Promise<boolean> {
  if (isShared(memo)) return false;
  const isFirstOfOldRelease = memo.patched === undefined && memo.redrives === 0 && !paused;
  if (!isFirstOfOldRelease || startedMs < Date.parse(memo.parkedAt) + STARTS_WITHIN_MS) return false;
  const run = await describe(connection, id);
  return run !== undefined && run.raw.workflowExecutionInfo?.firstRunId !== run.runId;
}

/** Has each stale memo written anew, and gives the true one meanwhile if a worker is there to ask. */
export async function* freshMemos(
  connection: TemporalConnection,
  entries: AsyncIterable<ListedLetter>,
  needsDoubt = false,
): AsyncGenerator<ListedLetter> {
  let hasWorker = true;
  for await (const entry of entries) {
    const lacksDoubt = needsDoubt && !isShared(entry.memo) && entry.memo.inDoubt === undefined && !entry.paused;
    if (hasWorker && (lacksDoubt || (await mayBeStale(connection, entry)))) {
      try {
        entry.memo = memoOf(await connection.query<Letter>(entry.id, QUERIES.letter, { timeoutMs: MEND_TIMEOUT_MS }));
        await connection.call((temporal) => temporal.workflow.getHandle(entry.id).signal(SIGNALS.refreshMemo));
      } catch (error) {
        // The list must not fail for it. The next list tries again.
        hasWorker = !(error instanceof NoWorkerError);
      }
    }
    yield entry;
  }
}
