// The answers and cancels that a workflow was sent, each at the time at which Temporal took it. It needs no worker.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { Answer } from '../../core/format/stored/answers';
import { SIGNALS } from '../../core/format/stored/run';
import { isPlainObject } from '../../core/format/values/stored-value';
import { fingerprintOf } from '../../core/runtime/ids';
import { isoOf } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { msOf } from '../connection/visibility';
import { describe } from '../runs/runs';
import { cancelIn } from '../runs/steer';
import { eventsOf, type HistoryEvent, signalIn } from '../runs/workflow-events';
import type { Told } from './in-order';
import { noteOfAnswer } from './of-attempts';
import type { KeyEvent } from './types';

/** A workflow that continues as new has one history for each time. */
const MOST_HISTORIES = 20;

/** Oldest first. It is whole if it begins where the workflow did. */
export async function eventsOfChain(
  connection: TemporalConnection,
  { workflowId, runId }: WorkflowExecutionDescription,
): Promise<{ events: HistoryEvent[]; isWhole: boolean }> {
  let events = await eventsOf(connection, workflowId, runId);
  for (let read = 1; ; read++) {
    const earlier = events[0]?.workflowExecutionStartedEventAttributes?.continuedExecutionRunId;
    const isKept = earlier && read < MOST_HISTORIES && (await describe(connection, workflowId, { runId: earlier }));
    if (!isKept) return { events, isWhole: !earlier };
    events = [...(await eventsOf(connection, workflowId, earlier)), ...events];
  }
}

/** Every one, whether or not it counted. */
export async function answersIn(connection: TemporalConnection, id: string, history: HistoryEvent[]): Promise<Told[]> {
  const told: Told[] = [];
  for (const event of history.filter((each) => signalIn(each) === SIGNALS.settle)) {
    const payload = event.workflowExecutionSignaledEventAttributes?.input?.payloads?.[0];
    const answer = await connection.decode<Answer | null>(payload, id).catch(() => undefined);
    if (!isPlainObject(answer)) continue;
    const { record, tag, hasOwnId } = ('error' in answer && answer.error) || {};
    const is = 'error' in answer ? 'failed' : 'succeeded';
    const identity = 'error' in answer ? hasOwnId && tag : fingerprintOf(answer.value);
    const at = isoOf(msOf(event.eventTime));
    told.push({ at, type: 'settled', answer: is, note: noteOfAnswer(is, record), identity: identity || undefined });
  }
  return told;
}

export async function cancelEventIn(
  connection: TemporalConnection,
  id: string,
  history: HistoryEvent[],
): Promise<KeyEvent[]> {
  const { atMs, note } = (await cancelIn(connection, id, history)) ?? {};
  return atMs === undefined ? [] : [{ at: isoOf(atMs), type: 'cancelled', by: note?.by, note: note?.note }];
}
