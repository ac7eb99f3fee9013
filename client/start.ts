import { randomUUID } from 'node:crypto';
import { refuse, wholeNumber } from '../policy/refusal';
import { noProgress } from '../operation/attempts';
import { breakerFor } from '../operation/breaker';
import { checkName, isOperation, type Operation } from '../operation/define';
import { KeyConflictError } from '../operation/errors';
import { checkKey, runIdOf } from '../operation/identity';
import { inlineAttemptsOf, runInline } from '../operation/inline';
import type { Outcome } from '../operation/outcome';
import { withOverrides } from '../operation/overrides';
import type { Run } from '../operation/run';
import { FORMAT, type Identity, type Start, type Wire } from '../operation/shapes';
import { pause } from '../operation/time';
import { contentOf, keyOf, readInput } from '../operation/validate';
import { encode } from '../operation/wire';
import { type Link, TemporalUnreachableError } from './link';
import { describe, outcomeOrThrow, settle, startRun } from './runs';

/** Options for one start. */
export interface StartOptions {
  /** The run's identity. It wins over the operation's `key`. */
  key?: string;
  /** Attempts to make in this process before the run goes to Temporal. Default 0. */
  inline?: number;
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

const LOOKUP_TIMEOUT_MS = 2000;

/** An inline attempt must not go beside a run that has the key. With Temporal away, the idempotency key is the guard. */
async function hasRun(link: Link, id: string): Promise<boolean> {
  try {
    return (await describe(link, id, LOOKUP_TIMEOUT_MS)) !== undefined;
  } catch (error) {
    if (error instanceof TemporalUnreachableError) return false;
    throw error;
  }
}

function inlineRun(link: Link, given: Operation, wire: Wire, identity: Identity): Run {
  const operation = withOverrides(given, link.settings.retry);
  return {
    operation,
    policy: operation.policy,
    timeoutMs: operation.timeoutMs,
    breaker: operation.breaker && breakerFor(operation.breaker),
    logger: link.settings.logger,
    progress: noProgress(),
    inline: true,
    identity: () => identity,
    record: () => undefined,
    input: () => readInput(operation, wire),
  };
}

export async function start<Value>(
  link: Link,
  target: Operation | string,
  input: unknown,
  options: StartOptions = {},
): Promise<RunHandle<Value>> {
  const operation = isOperation(target) ? target : undefined;
  const name = operation?.name ?? checkName(target);
  const inline = wholeNumber(`${name}: inline`, options.inline ?? 0, 0, 1000);
  if (inline > 0 && !operation)
    refuse(`${name}: inline`, inline, 'left out of a start by name, which has no code to run');
  const wire = encode(input, `${name}: input`);
  const parsed = operation && (await readInput(operation, wire));
  const keyGiven = options.key !== undefined;
  const stableKey = keyGiven ? checkKey(options.key, `${name}: key`) : operation && keyOf(operation, parsed);
  const key = stableKey ?? randomUUID();
  const id = runIdOf(name, key);
  // A start by name leaves the key open, for the worker to ask the operation.
  let details: Start = operation || keyGiven ? { dogged: FORMAT, key, keyGiven } : { dogged: FORMAT };

  if (operation && inlineAttemptsOf(operation, inline) > 0 && !(stableKey !== undefined && (await hasRun(link, id)))) {
    const wait = (waitMs: number): Promise<boolean> => pause(waitMs).then(() => true);
    const step = await runInline(inlineRun(link, operation, wire, { key }), inline, { wait });
    if (step.status === 'done') {
      const outcome: Outcome<Value> = {
        status: 'succeeded',
        value: step.value as Value,
        attempts: step.progress.attempts,
      };
      return { id, durable: false, result: async () => outcome };
    }
    const { ending } = step.start;
    if (ending && ending.status !== 'succeeded' && !ending.park) {
      const {
        status,
        value,
        reason,
        error,
        progress: { attempts },
      } = ending;
      const settled =
        status === 'recovered' ? { outcome: { status, value, attempts } } : { failure: { reason, error, attempts } };
      return { id, durable: false, result: async () => outcomeOrThrow(id, settled) };
    }
    details = { ...details, ...step.start };
  }

  const memo = { fingerprints: [contentOf(operation, wire)] };
  const started = await startRun(link, { id, name, operation, input: wire, start: details, memo });
  if (started.how === 'conflict') throw new KeyConflictError(id);
  const runId = started.how === 'started' ? started.runId : undefined;
  return { id, durable: true, result: async () => outcomeOrThrow(id, await settle(link, id, runId)) };
}
