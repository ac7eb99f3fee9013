import { describe, isOpen, startRun } from '../../client/runs/runs';
import { secondArgument } from '../../client/runs/workflow-events';
import { originalInputOf } from '../../core/dead-letter/patch';
import { recordError } from '../../core/format/errors/error-record';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import { FOR_THE_ANSWER, rejection } from '../../core/format/progress';
import type { Batch } from '../../core/format/stored/batch';
import { FORMAT, type Failure, type Source } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { contentOf } from '../../core/operation/input/validate';
import { runIdOf } from '../../core/runtime/ids';
import type { WorkerContext } from '../worker-context';
import type { OpenEvent } from './open-events';

// An event that goes pending leaves its batch for a workflow of its own, where the provider's answer can find it.

const LEAST_LOOK_MS = 500;
const MOST_LOOK_MS = 600_000;

function isSameRecord(one?: Source, other?: Source): boolean {
  return (['groupId', 'topic', 'partition', 'offset'] as const).every((field) => one && one[field] === other?.[field]);
}

/** Gives the ending of one whose key is taken by a run that its answer would be lost on. */
async function startOwnRun(
  { connection, clock }: WorkerContext,
  id: string,
  { event, state, run }: OpenEvent,
): Promise<Failure | undefined> {
  const { key, keyGiven, variant, pinned, source } = event;
  const { progress, dueAtMs } = state;
  const notBeforeMs = dueAtMs && dueAtMs + clock.aheadMs;
  const { operation } = run;
  const input = originalInputOf(event);
  const start: Start = { dogged: FORMAT, key, keyGiven, variant, pinned, source, progress, notBeforeMs };
  const memo = { fingerprints: [contentOf(operation, input)] };
  const started = await startRun(connection, { id, name: operation.name, operation, input, start, memo });
  if (started.how === 'started') return undefined;
  const { how, existing } = started;
  if (how === 'joined' && (isOpen(existing) || existing.status.name === 'COMPLETED')) return undefined;
  const hasLeftBefore = isSameRecord(source, (await secondArgument(connection, id, existing.runId))?.source);
  return hasLeftBefore ? undefined : rejection('conflict', recordError(new KeyConflictError(id)), state.progress);
}

/** Safe to repeat. To its batch, an event that has left counts as succeeded. */
export async function leaveBatch(worker: WorkerContext, { redriveOf }: Batch, open: OpenEvent): Promise<void> {
  const { event, state, run } = open;
  // Its dead letter must go on owning it, and starts that run itself when it reads this.
  if (redriveOf !== undefined && state.leftFor === undefined) {
    state.ending = rejection('pending-timeout', { type: 'Pending', message: FOR_THE_ANSWER }, state.progress);
    return;
  }
  const id = runIdOf(run.operation.name, event.key);
  if (state.leftFor === undefined) state.ending = await startOwnRun(worker, id, open);
  if (state.ending) return;
  state.leftFor = id;
  if (event.tag === undefined || !isOpen(await describe(worker.connection, id))) {
    state.ending = { status: 'succeeded', progress: state.progress };
    return;
  }
  const waitedMs = worker.clock.nowMs - (state.progress.startedAtMs ?? worker.clock.nowMs);
  state.dueAtMs = Date.now() + Math.min(Math.max(waitedMs / 4, LEAST_LOOK_MS), MOST_LOOK_MS);
}
