// The memos of dead letters, from Temporal's visibility store.
import { memoOf } from '../../core/format/dead-letter-state';
import type { Letter, LetterMemo } from '../../core/format/stored-dead-letter';
import { QUERIES, RECOVERY_WORKFLOW, SIGNALS } from '../../core/format/stored-run';
import { checkFormat, PAUSED } from './read';
import { type TemporalConnection, NoWorkerError } from '../connection';
import { describe } from '../runs';

export interface ListedLetter {
  id: string;
  memo: LetterMemo;
  startedMs: number;
  paused: boolean;
  /** Then `memo` is a `SharedMemo`. */
  shared: boolean;
}

const PAGE_SIZE = 1000;
/** A dead letter's first workflow run starts within about this long of its parking. */
const STARTS_WITHIN_MS = 1000;
const MEND_TIMEOUT_MS = 3000;

export function quoted(text: string): string {
  return `'${text.replace(/[\\']/g, '\\$&')}'`;
}

/** One visibility call for each 1,000. */
export async function* letterMemos(
  connection: TemporalConnection,
  clauses: string[],
  types = [RECOVERY_WORKFLOW],
): AsyncGenerator<ListedLetter> {
  const { namespace } = connection.settings;
  const query = [`WorkflowType IN (${types.map(quoted).join(', ')})`, ...clauses].join(' AND ');
  let nextPageToken: Uint8Array | undefined;
  do {
    const page = await connection.call((temporal) =>
      temporal.workflowService.listWorkflowExecutions({ namespace, query, pageSize: PAGE_SIZE, nextPageToken }),
    );
    for (const { execution, memo: fields, startTime, status, type } of page.executions) {
      const id = execution?.workflowId ?? '';
      const memo = await connection.decode<LetterMemo>(fields?.fields?.dogged, id);
      if (!memo) continue;
      checkFormat(id, memo);
      const startedMs = Number(startTime?.seconds) * 1000 + (startTime?.nanos ?? 0) / 1e6;
      yield { id, memo, startedMs, paused: status === PAUSED, shared: type?.name !== RECOVERY_WORKFLOW };
    }
    nextPageToken = page.nextPageToken;
  } while (nextPageToken?.length);
}

/** A release that wrote no `patched` went back to its first memo whenever the workflow continued as new. */
async function mayBeStale(
  connection: TemporalConnection,
  { id, memo, startedMs, paused }: ListedLetter,
): Promise<boolean> {
  const isFirstOfOldRelease = memo.patched === undefined && memo.redrives === 0 && !paused;
  if (!isFirstOfOldRelease || startedMs < Date.parse(memo.parkedAt) + STARTS_WITHIN_MS) return false;
  const run = await describe(connection, id);
  return run !== undefined && run.raw.workflowExecutionInfo?.firstRunId !== run.runId;
}

/** Has each stale memo written anew, and gives the true one meanwhile if a worker is there to ask. */
export async function* freshMemos(
  connection: TemporalConnection,
  entries: AsyncIterable<ListedLetter>,
): AsyncGenerator<ListedLetter> {
  let hasWorker = true;
  for await (const entry of entries) {
    if (hasWorker && (await mayBeStale(connection, entry))) {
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
