import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { onlyFields, refuse, wholeNumber } from '../core/policy/check-settings';
import type { WorkflowResult } from '../core/format/activity-contracts';
import { checkName, checkPriority, isOperation, type Operation } from '../core/operation/define';
import { InvalidInputError, KeyConflictError } from '../core/format/errors';
import { DAY_MS, type Duration, toMs } from '../core/policy/duration';
import { checkKey, runIdOf } from '../core/runtime/ids';
import { type Handover, inlineAttemptsOf, runInline } from '../core/attempt/inline';
import type { Outcome, OutcomeOf } from '../core/format/outcome';
import { withOverrides } from '../core/operation/overrides';
import { newRun } from '../core/attempt/run';
import { type RunInput, storedInput } from '../core/operation/run-input';
import { type Failure, FORMAT, type RunMemo, type Start } from '../core/format/stored-run';
import { pause } from '../core/runtime/timers';
import { contentOf, keyOf, tenantOf } from '../core/operation/validate';
import { encode } from '../core/format/stored-value';
import { GRPC, grpcCodeOf, type TemporalConnection, TemporalUnreachableError } from './connection';
import { pausesOn } from './pauses/watch';
import { describe, otherQueueOf, outcomeOrThrow, awaitResult, startRun } from './runs';

/** Options for one start. */
export interface StartOptions {
  /** The run's identity. It wins over the operation's `key`. */
  key?: string;
  /** Attempts to make in this process before the run goes to Temporal. Default 0. */
  inline?: number;
  /** Make the first attempt this much later, and none inline. At most a year. The key is taken at once. */
  delay?: Duration;
  /** Likewise, at this time. One that has passed starts the run now. */
  at?: Date;
  /** From 1, first, to 5, last. It wins over the operation's. */
  priority?: number;
}

/** A run that is durable, or already done. */
export interface RunHandle<Value = unknown> {
  /** The workflow id. */
  id: string;
  /** `false`: it ended in its inline attempts, and Temporal never heard of it. */
  durable: boolean;
  /** Waits for the outcome. Rejects with `OperationFailedError` if the run ends with no value. */
  result(): Promise<Outcome<Value>>;
}

/** A handle whose outcome's `status` narrows its `value`. */
export interface RunHandleOf<Succeeded, Recovered> extends RunHandle<Succeeded | Recovered> {
  result(): Promise<OutcomeOf<Succeeded, Recovered>>;
}

const LOOKUP_TIMEOUT_MS = 2000;
const LONGEST_DELAY_MS = 366 * DAY_MS;

/** `undefined` for a start that is not a later one. */
function startTimeOf(name: string, { delay, at }: StartOptions): number | undefined {
  if (delay !== undefined && at !== undefined) refuse(`${name}: at`, at, 'left out where delay is given');
  if (delay !== undefined) return Date.now() + toMs(`${name}: delay`, delay, { mostMs: LONGEST_DELAY_MS });
  if (at === undefined) return undefined;
  const atMs = types.isDate(at) ? at.getTime() : NaN;
  return atMs <= Date.now() + LONGEST_DELAY_MS ? atMs : refuse(`${name}: at`, at, 'a valid Date, at most a year ahead');
}

/** An inline attempt must not go beside a run that has the key. With Temporal away, the idempotency key is the guard. */
async function mayHaveRun(connection: TemporalConnection, id: string): Promise<boolean> {
  try {
    return (await describe(connection, id, LOOKUP_TIMEOUT_MS)) !== undefined;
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

/** `undefined` where a refinement threw. That is a failure like any other, so it is left to the run and its policy. */
async function parse(input: RunInput): Promise<{ value: unknown } | undefined> {
  try {
    return { value: await input.peek() };
  } catch (error) {
    if (error instanceof InvalidInputError) throw error;
    return undefined;
  }
}

function unparked({ status, value, reason, error, progress: { attempts } }: Failure): WorkflowResult {
  return status === 'recovered' ? { outcome: { status, value, attempts } } : { failure: { reason, error, attempts } };
}

/** Gives the run's handle if it has ended here, and else what its workflow goes on from. */
async function tryInline<Value>(
  connection: TemporalConnection,
  operation: Operation,
  { id, key, input, attempts }: { id: string; key: string; input: RunInput; attempts: number },
): Promise<RunHandle<Value> | Handover['start']> {
  const { logger, retry } = connection.settings;
  const run = newRun(withOverrides(operation, retry), {
    input,
    logger,
    identity: () => ({ key }),
    pauses: pausesOn(connection),
  });
  const step = await runInline(run, attempts, { wait: (waitMs) => pause(waitMs).then(() => true) });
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
  return { id, durable: false, result: async () => outcomeOrThrow(id, unparked(ending)) };
}

export async function start<Value>(
  connection: TemporalConnection,
  target: Operation | string,
  given: unknown,
  options: StartOptions = {},
): Promise<RunHandle<Value>> {
  const operation = isOperation(target) ? target : undefined;
  const name = operation?.name ?? checkName(target);
  onlyFields(`a start of ${name}`, options, ['key', 'inline', 'delay', 'at', 'priority']);
  const [startAtMs, priority] = [startTimeOf(name, options), checkPriority(`${name}: priority`, options.priority)];
  const inline = wholeNumber(`${name}: inline`, options.inline ?? 0, 0, 1000);
  if (inline > 0 && !operation)
    refuse(`${name}: inline`, inline, 'left out of a start by name, which has no code to run');
  const storedValue = encode(given, `${name}: input`);
  const input = operation && storedInput(operation, storedValue);
  const parsed = input && (await parse(input));
  const pinned = await input?.pinnedBeside(storedValue);
  if (operation && parsed) tenantOf(operation, parsed.value);
  const keyGiven = options.key !== undefined;
  const stableKey = keyGiven
    ? checkKey(options.key, `${name}: key`)
    : operation && parsed && keyOf(operation, parsed.value);
  const key = stableKey ?? randomUUID();
  const id = runIdOf(name, key);
  // With no parsed input the key is left open, for the worker to find.
  const keyOpen = !parsed && !keyGiven;
  let details: Start = keyOpen
    ? { dogged: FORMAT, priority, startAtMs }
    : { dogged: FORMAT, priority, key, keyGiven, pinned };

  const mayGoInline =
    operation && input && parsed && startAtMs === undefined && inlineAttemptsOf(operation, inline) > 0;
  if (mayGoInline && !(stableKey !== undefined && (await mayHaveRun(connection, id)))) {
    const next = await tryInline<Value>(connection, operation, { id, key, input, attempts: inline });
    if ('durable' in next) return next;
    details = { ...details, ...next };
  }

  const memo: RunMemo = { fingerprints: [contentOf(operation, storedValue)], keyOpen: keyOpen || undefined };
  const started = await startRun(connection, {
    id,
    name,
    operation,
    input: storedValue,
    start: details,
    memo,
    startAtMs: keyOpen ? undefined : startAtMs,
  });
  if (started.how === 'conflict') throw new KeyConflictError(id, otherQueueOf(connection, started.existing));
  const runId = started.how === 'started' ? started.runId : undefined;
  return { id, durable: true, result: async () => outcomeOrThrow(id, await awaitResult(connection, id, runId)) };
}
