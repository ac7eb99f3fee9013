// Reads Temporal's visibility store, which needs no worker and can lag a second behind.
import { messageOf } from '../../core/format/errors/error-record';
import { type Labels, LABELS_MEMO, SUBJECT_ATTRIBUTE } from '../../core/format/stored/labels';
import { ConfigurationError } from '../../core/policy/check-settings';
import { causeChain } from '../../core/policy/error-classes';
import { GRPC, grpcCodeOf, type TemporalConnection } from './connection';

export interface Listed<Memo> {
  id: string;
  runId: string;
  type: string;
  startedMs: number;
  /** Temporal's number for it. */
  status: number;
  /** Absent while it is open. */
  closedMs?: number;
  memo?: Memo;
  /** Of a run. */
  labels?: Labels;
}

export const MOST_IN_A_PAGE = 1000;
/** Leaves out the workflow runs that another has taken over from. */
export const NOT_RENEWED = "ExecutionStatus != 'ContinuedAsNew'";

const CONTINUED_AS_NEW = 6;

/** The same, for a list that has been read. */
export function isNotRenewed({ status }: Listed<unknown>): boolean {
  return status !== CONTINUED_AS_NEW;
}

export function quoted(text: string): string {
  return `'${text.replace(/[\\']/g, '\\$&')}'`;
}

export function listOf(texts: string[]): string {
  return `(${texts.map(quoted).join(', ')})`;
}

export function onOwnQueue({ settings }: TemporalConnection): string {
  return `TaskQueue = ${quoted(settings.taskQueue)}`;
}

export function idStartsWith(...prefixes: string[]): string {
  return `(${prefixes.map((prefix) => `WorkflowId STARTS_WITH ${quoted(prefix)}`).join(' OR ')})`;
}

/** Dogged's own workflows of one type, whose ids begin so. */
export function ofKind(type: string, idStart: string): string {
  return `(WorkflowType = ${quoted(type)} AND ${idStartsWith(idStart)})`;
}

export function aboutSubject(subjectMark: string): string {
  return `${SUBJECT_ATTRIBUTE.name} = ${quoted(subjectMark)}`;
}

/** Temporal has refused a start or a list, since nobody has registered the attribute in this namespace. */
export function lacksSubjectAttribute(error: unknown): boolean {
  const namesIt = (cause: unknown): boolean => messageOf(cause).includes(SUBJECT_ATTRIBUTE.name);
  return grpcCodeOf(error) === GRPC.invalidArgument && causeChain(error).some(namesIt);
}

function noSubjects(cause: unknown): ConfigurationError {
  const message = 'no run in this namespace has a subject: give an operation subject(input), and start a worker for it';
  return new ConfigurationError(message, { cause });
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
  const page = await connection
    .call(({ workflowService }) => workflowService.listWorkflowExecutions(request))
    .catch((error: unknown) => Promise.reject(lacksSubjectAttribute(error) ? noSubjects(error) : error));
  const listed = page.executions.map(
    async ({ execution, type, startTime, closeTime, status, memo }): Promise<Listed<Memo>> => {
      const id = execution?.workflowId ?? '';
      return {
        id,
        runId: execution?.runId ?? '',
        type: type?.name ?? '',
        startedMs: msOf(startTime),
        status: status ?? 0,
        closedMs: closeTime ? msOf(closeTime) : undefined,
        memo: await connection.decode(memo?.fields?.dogged, id),
        labels: await connection.decode(memo?.fields?.[LABELS_MEMO], id),
      };
    },
  );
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
