// One call of a user's function, with its context and its timeout. A busy route makes very many, so nothing is
// worked out until the function asks for it.
import { CURSORS, type CursorStore } from '../operation/cursors';
import { formatMs } from '../policy/duration';
import { AttemptTimeoutError } from '../policy/error-classes';
import type { AttemptContext } from '../operation/context';
import { idempotencyKeyOf } from '../runtime/ids';
import { LIMITS } from '../format/limits';
import { withFields } from '../runtime/log';
import type { Run } from './run';
import { within } from '../runtime/timers';
import { decode, encode } from '../format/stored-value';

const CALL = Symbol('call');

class Call {
  private over = false;
  private controller?: AbortController;
  private forward?: () => void;
  private saver?: AttemptContext['saveCheckpoint'];

  constructor(
    readonly run: Run,
    readonly attempt: number,
    /** `reconcile` and a recover rule must see every page, and must not move the attempts' cursors. */
    private readonly keepsCursors: boolean,
  ) {}

  get signal(): AbortSignal {
    const { cancelled } = this.run;
    const controller = (this.controller ??= new AbortController());
    if (cancelled?.aborted) controller.abort(cancelled.reason);
    else if (!this.forward && !this.over)
      cancelled?.addEventListener('abort', (this.forward = () => controller.abort(cancelled.reason)));
    return controller.signal;
  }

  get saveCheckpoint(): AttemptContext['saveCheckpoint'] {
    const { progress } = this.run;
    const cursors: CursorStore = {
      read: () => (this.keepsCursors && progress.cursors) || {},
      write: (saved) => {
        if (this.over || !this.keepsCursors) return;
        progress.cursors = saved;
        this.run.checkpointed?.();
      },
    };
    return (this.saver ??= Object.assign((state: unknown) => this.save(state), { [CURSORS]: cursors }));
  }

  private save(state: unknown): void {
    // A call that timed out may still be running, and must not overwrite what its successor saves.
    if (this.over) return;
    this.run.progress.checkpoint = encode(state, 'checkpoint', LIMITS.checkpointBytes);
    this.run.checkpointed?.();
  }

  end(timeout?: Error): void {
    this.over = true;
    if (this.forward) this.run.cancelled?.removeEventListener('abort', this.forward);
    if (timeout) (this.controller ??= new AbortController()).abort(timeout);
  }
}

const ON_DEMAND = new Map<string | symbol, (call: Call) => unknown>([
  ['key', ({ run }) => run.identity().key],
  ['idempotencyKey', ({ run }) => idempotencyKeyOf(run.operation.name, run.identity())],
  ['signal', (call) => call.signal],
  [
    'log',
    ({ run, attempt }) => withFields(run.logger, { operation: run.operation.name, key: run.identity().key, attempt }),
  ],
  ['checkpoint', ({ run }) => decode(run.progress.checkpoint)],
  ['saveCheckpoint', (call) => call.saveCheckpoint],
  ['record', ({ run }) => run.record?.()],
]);

const HANDLER: ProxyHandler<{ [CALL]: Call }> = {
  get(target, field): unknown {
    const read = ON_DEMAND.get(field);
    return read ? read(target[CALL]) : Reflect.get(target, field);
  },
};

/** A class's getters would be lost by `{ ...context }`, idempotency key and all, and own getters are slow to make. */
function contextOf(call: Call): AttemptContext {
  const later = '(worked out when read)';
  const fields: Record<keyof AttemptContext, unknown> & { [CALL]: Call } = {
    attempt: call.attempt,
    key: later,
    idempotencyKey: later,
    signal: later,
    log: later,
    checkpoint: later,
    saveCheckpoint: later,
    record: later,
    [CALL]: call,
  };
  return new Proxy<typeof fields>(fields, HANDLER) as AttemptContext;
}

function attemptTimeoutMs({ timeoutMs, deadlineMs }: Run): number {
  return deadlineMs === undefined ? timeoutMs : Math.max(1, Math.min(timeoutMs, deadlineMs - Date.now()));
}

/** Calls a user's function with a fresh input and its own context, under the run's timeout. */
export function call<T>(
  run: Run,
  attempt: number,
  what: 'the attempt' | 'reconcile' | 'the recover rule',
  user: (input: unknown, context: AttemptContext) => T | PromiseLike<T>,
): Promise<T> {
  const made = new Call(run, attempt, what === 'the attempt');
  const timeoutMs = what === 'the attempt' ? attemptTimeoutMs(run) : run.timeoutMs;
  const late = (): Error => {
    const error = new AttemptTimeoutError(`${what} timed out after ${formatMs(timeoutMs)}`);
    queueMicrotask(() => made.end(error));
    return error;
  };
  const pending = what === 'the attempt' ? run.input.take() : run.input.takeEvenIfRefused();
  if (pending instanceof Promise)
    return pending.then((input) => within(timeoutMs, () => user(input, contextOf(made)), late, made));
  return within(timeoutMs, () => user(pending, contextOf(made)), late, made);
}
