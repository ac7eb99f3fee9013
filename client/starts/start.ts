import type { Outcome, OutcomeOf, PendingOutcome } from '../../core/format/outcome';
import type { WorkflowResult } from '../../core/format/stored/activity-contracts';
import { callsOfFailure } from '../../core/format/stored/read-calls';
import type { Failure } from '../../core/format/stored/run';
import { isInDoubt } from '../../core/life/calls';
import { asInnerCall, currentCall } from '../../core/operation/current-call';
import { isOperation, nameOf, type Operation } from '../../core/operation/operation';
import { withOverrides } from '../../core/operation/overrides';
import { onlyFields, refuse, wholeNumber } from '../../core/policy/check-settings';
import { inlineAttemptsOf, runInline, type Handover } from '../../core/run/in-process/inline';
import { newRun } from '../../core/run/run';
import { pause } from '../../core/runtime/timers';
import { GRPC, grpcCodeOf, TemporalUnreachableError, type TemporalConnection } from '../connection/connection';
import { pausesOn } from '../pauses/watch';
import { awaitResult, describe, isOpen, outcomeOrThrow } from '../runs/runs';
import { resumeInnerRun } from './inner-run';
import { joinCalls } from './join-calls';
import { readyStart, START_FIELDS, type ReadyStart, type StartOptions } from './start-options';
import { conflictOf, startOrReplace } from './start-or-replace';
import { type AnyWait, checkWait, type UntilPending, waitFor, type WaitOptions } from './wait';

/**
 * A run that is durable, or already done.
 *
 * @example
 * const handle: RunHandle = await client.start(charge, order);
 * console.log(handle.id, await handle.result());
 */
export interface RunHandle<Value = unknown> {
  /** The workflow id. */
  id: string;
  /** `false`: it ended in its inline attempts, and Temporal never heard of it. */
  durable: boolean;
  /** Also resolves as soon as the run is pending. */
  result(options: WaitOptions & UntilPending): Promise<Outcome<Value> | PendingOutcome>;
  /** Waits for the outcome. Rejects with `OperationFailedError` if the run ends with no value. */
  result(options?: WaitOptions): Promise<Outcome<Value>>;
}

/**
 * A handle whose outcome's `status` narrows its `value`.
 *
 * @example
 * const { status, value } = await (await client.start(charge, order)).result();
 */
export interface RunHandleOf<Succeeded, Recovered> extends RunHandle<Succeeded | Recovered> {
  result(options: WaitOptions & UntilPending): Promise<OutcomeOf<Succeeded, Recovered> | PendingOutcome>;
  result(options?: WaitOptions): Promise<OutcomeOf<Succeeded, Recovered>>;
}

const LOOKUP_TIMEOUT_MS = 2000;

/** An inline attempt must not go beside a run that has the key. With Temporal away, the idempotency key is the guard. */
async function mayHaveRun(connection: TemporalConnection, name: string, id: string): Promise<boolean> {
  // That read is also how the end of an outage is noticed.
  if (connection.isAway) await pausesOn(connection).refresh(name, Date.now(), true);
  if (connection.isAway) return false;
  try {
    return (await describe(connection, id, { timeoutMs: LOOKUP_TIMEOUT_MS })) !== undefined;
  } catch (error) {
    if (grpcCodeOf(error) === GRPC.resourceExhausted) return true;
    if (!(error instanceof TemporalUnreachableError)) throw error;
    // A Temporal that is only slow, or turning calls away, may well have the run.
    return connection.ping().then(
      () => true,
      () => false,
    );
  }
}

function unparked({ status, value, reason, error, progress: { attempts } }: Failure): WorkflowResult {
  return status === 'recovered' ? { outcome: { status, value, attempts } } : { failure: { reason, error, attempts } };
}

/** Gives the run's handle if it has ended here, and else what its workflow goes on from. */
async function tryInline<Value>(
  connection: TemporalConnection,
  { spec, input, keyKind }: ReadyStart,
  attempts: number,
): Promise<RunHandle<Value> | Handover['start']> {
  const { id, name, operation, startAtMs } = spec;
  const { key, progress } = spec.start;
  const mayRunHere =
    operation && startAtMs === undefined && !spec.start.unlessDone && inlineAttemptsOf(operation, attempts) > 0;
  if (!mayRunHere || !input || key === undefined) return {};
  const outer = currentCall.getStore();
  const mayBeTaken = keyKind === 'own' || (keyKind === 'inner' && !outer?.isFirst);
  if (mayBeTaken && (await mayHaveRun(connection, name, id))) return {};
  const { logger, retry } = connection.settings;
  const run = newRun(withOverrides(operation, retry), {
    input,
    logger,
    progress,
    identity: () => ({ key }),
    pauses: pausesOn(connection),
  });
  const step = await asInnerCall({ operation: name, isDurable: false }, () =>
    runInline(run, attempts, { wait: (waitMs) => pause(waitMs).then(() => true) }),
  );
  if (step.status === 'done') {
    const outcome: Outcome<Value> = {
      status: 'succeeded',
      value: step.value as Value,
      attempts: step.progress.attempts,
    };
    return { id, durable: false, result: async () => outcome };
  }
  const { ending } = step.start;
  if (!ending || ending.status === 'succeeded' || ending.park) return step.start;
  // Its fallback may have paid some other way, or a call may have acted, and the next outer attempt must find that.
  if (outer && (ending.status === 'recovered' || isInDoubt(callsOfFailure(ending)))) return step.start;
  return { id, durable: false, result: async () => outcomeOrThrow(id, unparked(ending)) };
}

export async function start<Value>(
  connection: TemporalConnection,
  target: Operation | string,
  given: unknown,
  options: StartOptions = {},
): Promise<RunHandle<Value>> {
  const name = nameOf(target);
  onlyFields(`a start of ${name}`, options, [...START_FIELDS, 'inline']);
  const inline = wholeNumber(`${name}: inline`, options.inline ?? 0, 0, 1000);
  if (inline > 0 && !isOperation(target))
    refuse(`${name}: inline`, inline, 'left out of a start by name, which has no code to run');
  const outer = currentCall.getStore()?.ofOperation;
  const ready = await readyStart(target, given, options);
  // Nobody waits for a later start, and so nobody catches its failure.
  if (outer && (options.delay ?? options.at) === undefined) ready.spec.start.outerRun = outer.runId;
  const tried = await tryInline<Value>(connection, ready, inline);
  if ('durable' in tried) return tried;

  const spec = { ...ready.spec, start: { ...ready.spec.start, ...tried } };
  const { id } = spec;
  const started = await startOrReplace(connection, spec);
  await joinCalls(connection, spec, started);
  if (started.how === 'conflict') throw conflictOf(connection, spec, started);
  const runId = started.how === 'started' ? started.runId : undefined;
  const outcome = async (signal?: AbortSignal): Promise<Outcome<Value>> => {
    if (ready.keyKind === 'inner' && started.how === 'joined')
      return resumeInnerRun(connection, spec, isOpen(started.existing));
    const wait = (): Promise<WorkflowResult> => awaitResult(connection, id, runId);
    // So that its long poll ends too.
    return outcomeOrThrow(id, await (signal ? connection.temporal.withAbortSignal(signal, wait) : wait()));
  };
  const result = async (wait: AnyWait = {}): Promise<Outcome<Value> | PendingOutcome> =>
    asInnerCall({ operation: name, isDurable: true }, () => waitFor(connection, id, checkWait(wait), outcome));
  return { id, durable: true, result: result as RunHandle<Value>['result'] };
}
