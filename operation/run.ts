import { formatMs } from '../policy/duration';
import { AttemptTimeoutError } from '../policy/error-classes';
import type { Policy } from '../policy/policy';
import type { Breaker } from './breaker';
import type { AttemptContext, KafkaRecord } from './context';
import type { Operation } from './define';
import { idempotencyKeyOf } from './identity';
import { LIMITS } from './limits';
import { type AttemptLog, type Logger, withFields } from './log';
import type { Identity, Progress } from './shapes';
import { within } from './time';
import { decode, encode } from './wire';

/** One run as this process sees it, whether in an activity or inline. */
export interface Run {
  readonly operation: Operation;
  readonly policy: Policy;
  readonly timeoutMs: number;
  readonly breaker?: Breaker;
  readonly logger: Logger;
  readonly progress: Progress;
  readonly inline?: true;
  /** Fires when the run is cancelled; or, with a `WorkerLostError`, when this process has lost it. */
  readonly cancelled?: AbortSignal;
  /** These are functions so that a busy inline route pays only for what its handler reads. */
  identity(): Identity;
  record(): KafkaRecord | undefined;
  /** The parsed input. Never one that has been handed out before. */
  input(): unknown;
  /** Told when `progress` holds a new checkpoint. */
  checkpointed?(): void;
}

/** Calls a user's function with a fresh input and its own context, under the run's timeout. */
export async function call<T>(
  run: Run,
  attempt: number,
  what: string,
  user: (input: unknown, context: AttemptContext) => T | PromiseLike<T>,
): Promise<T> {
  const { operation, progress, cancelled, timeoutMs } = run;
  let controller: AbortController | undefined;
  let forward: (() => void) | undefined;
  let over = false;
  const context: AttemptContext = {
    attempt,
    get key(): string {
      return run.identity().key;
    },
    get idempotencyKey(): string {
      return idempotencyKeyOf(operation.name, run.identity());
    },
    get signal(): AbortSignal {
      controller ??= new AbortController();
      if (cancelled?.aborted) controller.abort(cancelled.reason);
      else if (!forward && !over)
        cancelled?.addEventListener('abort', (forward = () => controller?.abort(cancelled.reason)));
      return controller.signal;
    },
    get log(): AttemptLog {
      return withFields(run.logger, { operation: operation.name, key: run.identity().key, attempt });
    },
    get checkpoint(): unknown {
      return decode(progress.checkpoint);
    },
    get record(): KafkaRecord | undefined {
      return run.record();
    },
    saveCheckpoint(state: unknown): void {
      // A call that timed out may still be running, and must not overwrite what its successor saves.
      if (over) return;
      progress.checkpoint = encode(state, 'checkpoint', LIMITS.checkpointBytes);
      run.checkpointed?.();
    },
  };
  const late = (): Error => {
    const error = new AttemptTimeoutError(`${what} timed out after ${formatMs(timeoutMs)}`);
    queueMicrotask(() => (controller ??= new AbortController()).abort(error));
    return error;
  };
  const input = await run.input();
  try {
    return await within(timeoutMs, () => user(input, context), late);
  } finally {
    over = true;
    if (forward) cancelled?.removeEventListener('abort', forward);
  }
}
