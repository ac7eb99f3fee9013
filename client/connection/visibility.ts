// Reads Temporal's visibility store, which needs no worker and can lag a second behind.
import type { TemporalConnection } from './connection';

export interface Listed<Memo> {
  id: string;
  runId: string;
  type: string;
  startedMs: number;
  /** Temporal's number for it. */
  status: number;
  memo?: Memo;
}

export const MOST_IN_A_PAGE = 1000;
/** Leaves out the workflow runs that another has taken over from. */
export const NOT_RENEWED = "ExecutionStatus != 'ContinuedAsNew'";

export function quoted(text: string): string {
  return `'${text.replace(/[\\']/g, '\\$&')}'`;
}

export function listOf(texts: string[]): string {
  return `(${texts.map(quoted).join(', ')})`;
}

export function onOwnQueue({ settings }: TemporalConnection): string {
  return `TaskQueue = ${quoted(settings.taskQueue)}`;
}

export function msOf(time?: { seconds?: unknown; nanos?: number | null } | null): number {
  return Number(time?.seconds) * 1000 + Math.floor((time?.nanos ?? 0) / 1e6);
}

/** Those that are open come first, and the newest first. */
export async function listPage<Memo>(
  connection: TemporalConnection,
  query: string,
  pageSize: number,
  token?: string,
): Promise<{ listed: Listed<Memo>[]; next?: string }> {
  const request = {
    namespace: connection.settings.namespace,
    query,
    pageSize,
    nextPageToken: token ? Buffer.from(token, 'base64url') : undefined,
  };
  const page = await connection.call(({ workflowService }) => workflowService.listWorkflowExecutions(request));
  const listed = page.executions.map(async ({ execution, type, startTime, status, memo }): Promise<Listed<Memo>> => {
    const id = execution?.workflowId ?? '';
    return {
      id,
      runId: execution?.runId ?? '',
      type: type?.name ?? '',
      startedMs: msOf(startTime),
      status: status ?? 0,
      memo: await connection.decode(memo?.fields?.dogged, id),
    };
  });
  return {
    listed: await Promise.all(listed),
    next: Buffer.from(page.nextPageToken ?? []).toString('base64url') || undefined,
  };
}

export async function* listAll<Memo>(connection: TemporalConnection, clauses: string[]): AsyncGenerator<Listed<Memo>> {
  let token: string | undefined;
  do {
    const { listed, next } = await listPage<Memo>(connection, clauses.join(' AND '), MOST_IN_A_PAGE, token);
    yield* listed;
    token = next;
  } while (token);
}

/** How long the namespace keeps a run after it has ended. */
export async function retentionMsOf(connection: TemporalConnection): Promise<number> {
  const { namespace } = connection.settings;
  const { config } = await connection.call(({ workflowService }) => workflowService.describeNamespace({ namespace }));
  return msOf(config?.workflowExecutionRetentionTtl) || 0;
}
