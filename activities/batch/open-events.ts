// The events of a batch that have not ended, as runs.
import { patternOf } from '../../core/dead-letter/grouping';
import type { Batch, BatchEvent, EventState } from '../../core/format/stored/batch';
import { clip } from '../../core/format/values/limits';
import { parseInputJson } from '../../core/format/values/parse-json';
import { readText } from '../../core/format/values/read-text';
import { recordOf } from '../../core/operation/context';
import type { Operation } from '../../core/operation/operation';
import { slotsFor } from '../../core/operation/flow/slots';
import { RunInput, storedInput } from '../../core/operation/input/run-input';
import { resultOf, type Step } from '../../core/run/end-run';
import { newRun, type Run } from '../../core/run/run';
import type { Logger } from '../../core/runtime/log';
import { unpack } from '../../core/runtime/pack';
import { cancellation } from '../current-activity';
import { wantsOutcomes } from '../outcomes';
import { partsFrom, type WorkerContext } from '../worker-context';
import type { SavedState } from './saved-state';

export interface OpenEvent {
  index: number;
  event: BatchEvent;
  state: EventState;
  run: Run;
}

const CAUSES_SHOWN = 5;

function inputOf(operation: Operation, { input, source, pinned }: BatchEvent): RunInput {
  const bytes = source?.value;
  if (input !== undefined || typeof bytes !== 'string') return storedInput(operation, input, pinned);
  const name = `${operation.name}: input`;
  return new RunInput(
    operation,
    { name, read: () => parseInputJson(readText(Buffer.from(bytes, 'base64'), name), name) },
    pinned,
  );
}

export function openEvents(
  worker: WorkerContext,
  operation: Operation,
  batch: Batch,
  states: (EventState | null)[],
  { logger, saved }: { logger: Logger; saved: SavedState },
): OpenEvent[] {
  const events = unpack(batch.events);
  const { source } = events[0] ?? {};
  const { groupId, topic } = source ?? {};
  const routeSlots = slotsFor(`${groupId} ${topic}`, batch.routeConcurrency ?? batch.concurrency);
  const storesNoValue = !wantsOutcomes(worker, { operation: operation.name, source });
  const common = {
    ...partsFrom(worker),
    plan: batch.plan,
    storesNoValue,
    // A redrive's dead letter keeps the attempt that succeeds.
    isUnwatched: storesNoValue && batch.redriveOf === undefined,
    cancelled: cancellation(),
    routeSlots,
    logger,
  };
  const open: OpenEvent[] = [];
  events.forEach((event, index) => {
    const state = states[index];
    if (!state || state.ending) return;
    state.progress.unknownSinceMs = undefined;
    const own = {
      progress: state.progress,
      input: inputOf(operation, event),
      identity: () => event,
      record: () => event.source && recordOf(event.source),
      checkpointed: () => saved.checkpointed(index, state.progress),
      claimFallback: () => saved.save(index, state.progress),
    };
    open.push({ index, event, state, run: newRun(operation, Object.assign(own, common)) });
  });
  return open;
}

export function keepStep(state: EventState, step: Step): void {
  if ('waitMs' in step) state.dueAtMs = Date.now() + step.waitMs;
  else state.ending = resultOf(step);
}

export function commonestCauses(open: OpenEvent[]): string[] {
  const counts = new Map<string, number>();
  for (const { state, event } of open) {
    const error = state.ending && 'error' in state.ending ? state.ending.error : state.progress.attempts.at(-1)?.error;
    const cause = error && clip(`${error.type}: ${patternOf(error.message, event.key)}`, 150);
    if (cause) counts.set(cause, (counts.get(cause) ?? 0) + 1);
  }
  return [...counts]
    .sort(([, a], [, b]) => b - a)
    .slice(0, CAUSES_SHOWN)
    .map(([cause, count]) => `${count} × ${cause}`);
}
