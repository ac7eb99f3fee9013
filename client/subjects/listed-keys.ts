// A subject's workflows, by the key that each is of. One visibility call finds them, however many other runs there are.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { OUTCOMES_WORKFLOW, RECOVERY_WORKFLOW } from '../../core/format/stored/run';
import { gathered } from '../../core/runtime/collections';
import { TemporalConnection } from '../connection/connection';
import { aboutSubject, listAll, type Listed, onOwnQueue } from '../connection/visibility';
import { describe, otherQueueOf } from '../runs/runs';

export interface ListedSubject {
  /** The ids of its runs, newest first. A key may have only a dead letter or an outcome left. */
  runIds: string[];
  /** Its workflows that name no key, such as a copy for a dead-letter topic. */
  others: Listed<unknown>[];
  all: Listed<unknown>[];
}

function runIdBehind({ id, type }: Listed<unknown>): string | undefined {
  if (type === RECOVERY_WORKFLOW) return id.slice('dlq/'.length);
  if (type === OUTCOMES_WORKFLOW) return id.split('/').slice(2).join('/');
  return type.startsWith('dogged.') ? undefined : id;
}

export async function listSubject(connection: TemporalConnection, subjectMark: string): Promise<ListedSubject> {
  const listed = await gathered(listAll(connection, [onOwnQueue(connection), aboutSubject(subjectMark)]));
  listed.sort((a, b) => b.startedMs - a.startedMs);
  return {
    all: listed,
    runIds: [...new Set(listed.flatMap((each) => runIdBehind(each) ?? []))],
    others: listed.filter((each) => runIdBehind(each) === undefined),
  };
}

/** The id's latest workflow run, unless that is another task queue's. */
export async function describeOwn(
  connection: TemporalConnection,
  id: string,
): Promise<WorkflowExecutionDescription | undefined> {
  const run = await describe(connection, id);
  return otherQueueOf(connection, run) ? undefined : run;
}
