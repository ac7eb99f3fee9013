// One call of a user's function, with its context and its timeout. A busy route makes very many, so nothing is
// worked out until the function asks for it.
import { LIMITS } from '../format/values/limits';
import { decode, encode } from '../format/values/stored-value';
import type { AttemptContext } from '../operation/context';
import { currentCall, type CurrentCall } from '../operation/current-call';
import { CURSORS, type CursorStore } from '../operation/cursors';
import { pending } from '../operation/pending';
import { formatMs } from '../policy/duration';
import { AttemptTimeoutError, WorkerStoppedError } from '../policy/error-classes';
import { innerKeyOf, keyMakerOf, runIdOf } from '../runtime/ids';
import { withFields } from '../runtime/log';
import { endsBefore, startTimeout } from '../runtime/timers';
import { holdSlotsOfOverdue, lendSlots } from './call-slots';
import { idempotencyKeyOfRun, isUnsettledDoubt, type Run, temporalNowMs } from './run';
import { StampedCalls } from './stamped-calls';

const CALL = Symbol('call');

/** A stopping worker runs no more workflows, so an inner run ends only if another worker is there. */
const INNER_GRACE_MS = 2000;

type Callee = 'the attempt' | 'runBatch' | 'reconcile' | 'the recover rule';

class Call implements CurrentCall {
  context?: AttemptContext;
  private timeout?: NodeJS.Timeout;
  private reject?: (error: unknown) => void;
  /** A call that has timed out keeps its key, though the run has moved on. */
  private readonly keyNumber: number;
  /** Set where this call is made inline, or by `retry`, inside another. */
  private readonly outer = currentCall.getStore() as Call | undefined;
  private readonly beganAtMs = Date.now();
  private stamped?: StampedCalls;
  private ordinals?: Map<string, number>;
  private releaseSlots?: () => void;
  /** The user's function has returned or thrown, which may be long after the call is `over`. */
  private hasEnded = false;
  private over = false;
  private controller?: AbortController;
  private forward?: () => void;
  private saver?: AttemptContext['saveCheckpoint'];

  constructor(
    readonly run: Run,
    readonly attempt: number,
    readonly what: Callee,
  ) {
    this.keyNumber = run.progress.keyNumber ?? 0;
  }

  get idempotencyKey(): string {
    return idempotencyKeyOfRun(this.run, this.keyNumber);
  }

  get ofOperation(): Call | undefined {
    if (this.hasEnded) return undefined;
    // Only `retry` gives inner calls keys of its own.
    return this.run.innerKey ? this.outer?.ofOperation : this;
  }

  get runId(): string {
    return runIdOf(this.run.operation.name, this.run.identity().key);
  }

  get isFirst(): boolean {
    const { inline, progress } = this.run;
    return inline && progress.attempts.length === 0 && !progress.calls && (this.outer?.isFirst ?? true);
  }

  innerKey(call: string): string | undefined {
    const { run, what } = this;
    // Each question must be asked anew, and a list is not the same from one attempt to the next.
    if (this.hasEnded || what === 'reconcile' || what === 'runBatch') return undefined;
    const named = what === 'the attempt' ? call : `recover ${call}`;
    this.ordinals ??= new Map();
    const ordinal = this.ordinals.get(named) ?? 0;
    this.ordinals.set(named, ordinal + 1);
    return run.innerKey?.(named, ordinal) ?? innerKeyOf(run.operation.name, run.identity().key, named, ordinal);
  }

  lastingFingerprint(operation: string, input: unknown, own: string): string {
    if (this.over || this.what !== 'the attempt') return own;
    // The tries of a `retry` are one call to the attempt around it.
    const { run } = this.ofOperation ?? this;
    this.stamped ??= new StampedCalls(run, this.beganAtMs);
    return this.stamped.fingerprintOf(operation, input, own);
  }

  async awaitInner<Value>(
    inner: { operation: string; isDurable: boolean },
    work: () => Promise<Value>,
  ): Promise<Value> {
    if (this.hasEnded) return work();
    const takeBacks = lendSlots(this.run, inner);
    const waiting = this.outer ? this.outer.awaitInner(inner, work) : work();
    const stopping = inner.isDurable && !this.run.inline ? this.run.stopping : undefined;
    const hasEnded = await endsBefore(waiting, stopping, INNER_GRACE_MS);
    for (const takeBack of takeBacks) takeBack();
    if (hasEnded) return waiting;
    this.fail(new WorkerStoppedError());
    // The user's code must not go on to act on a failure that the inner run has not had.
    return new Promise(() => undefined);
  }

  get signal(): AbortSignal {
    const { cancelled } = this.run;
    this.controller ??= new AbortController();
    const { controller } = this;
    if (cancelled?.aborted) controller.abort(cancelled.reason);
    else if (!this.forward && !this.over) {
      this.forward = () => controller.abort(cancelled?.reason);
      cancelled?.addEventListener('abort', this.forward);
    }
    return controller.signal;
  }

  get saveCheckpoint(): AttemptContext['saveCheckpoint'] {
    const { progress } = this.run;
    // `reconcile` and a recover rule must see every page, and must not move the attempts' cursors.
    const keepsCursors = this.what === 'the attempt';
    const cursors: CursorStore = {
      read: () => (keepsCursors && progress.cursors) || {},
      write: (saved) => {
        if (this.over || !keepsCursors) return;
        progress.cursors = saved;
        this.run.checkpointed?.();
      },
    };
    this.saver ??= Object.assign((state: unknown) => this.save(state), { [CURSORS]: cursors });
    return this.saver;
  }

  private save(state: unknown): void {
    // A call that timed out may still be running, and must not overwrite what its successor saves.
    if (this.over) return;
    this.run.progress.checkpoint = encode(state, 'checkpoint', LIMITS.checkpointBytes);
    this.run.checkpointed?.();
  }

  /** Rejects if the user's function has not ended in time. The function itself goes on. */
  make<First, T>(user: (first: First) => T | PromiseLike<T>, first: First): Promise<T> {
    return new Promise((resolve, reject) => {
      const timeoutMs = this.what === 'the attempt' ? attemptTimeoutMs(this.run) : this.run.timeoutMs;
      this.reject = reject;
      this.timeout = startTimeout(timeoutMs, () => this.timeOut(timeoutMs));
      const succeed = (value: T): void => {
        this.end();
        resolve(value);
      };
      try {
        Promise.resolve(currentCall.run(this, user, first)).then(succeed, (error: unknown) => this.fail(error));
      } catch (error) {
        this.fail(error);
      }
    });
  }

  private fail(error: unknown): void {
    this.end();
    this.reject?.(error);
  }

  private end(): void {
    clearTimeout(this.timeout);
    this.hasEnded = true;
    this.releaseSlots?.();
    this.close();
  }

  private timeOut(timeoutMs: number): void {
    const error = new AttemptTimeoutError(`${this.what} timed out after ${formatMs(timeoutMs)}`);
    this.releaseSlots = holdSlotsOfOverdue(this.run, this.attempt);
    this.close();
    // First, so that it is the timeout that goes on record, and not what the function throws when its signal fires.
    this.reject?.(error);
    this.controller ??= new AbortController();
    this.controller.abort(error);
  }

  private close(): void {
    this.over = true;
    if (this.forward) this.run.cancelled?.removeEventListener('abort', this.forward);
  }
}

const ON_DEMAND = new Map<string | symbol, (call: Call) => unknown>([
  ['key', ({ run }) => run.identity().key],
  ['idempotencyKey', (call) => call.idempotencyKey],
  ['keyFor', (call) => keyMakerOf(call.idempotencyKey)],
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
    keyFor: later,
    pending,
    inDoubt: call.what === 'reconcile' || isUnsettledDoubt(call.run),
    signal: later,
    log: later,
    checkpoint: later,
    saveCheckpoint: later,
    record: later,
    [CALL]: call,
  };
  return new Proxy<typeof fields>(fields, HANDLER) as AttemptContext;
}

function attemptTimeoutMs(run: Run): number {
  const { timeoutMs, deadlineMs } = run;
  return deadlineMs === undefined ? timeoutMs : Math.max(1, Math.min(timeoutMs, deadlineMs - temporalNowMs(run)));
}

/** Calls a user's function with a fresh input and its own context, under the run's timeout. */
export function call<T>(
  run: Run,
  attempt: number,
  what: Callee,
  user: (input: unknown, context: AttemptContext) => T | PromiseLike<T>,
): Promise<T> {
  const made = new Call(run, attempt, what);
  const context = contextOf(made);
  made.context = context;
  const withContext = (input: unknown): T | PromiseLike<T> => user(input, context);
  try {
    const taken = what === 'the attempt' ? run.input.take() : run.input.takeEvenIfRefused();
    return taken instanceof Promise
      ? taken.then((input) => made.make(withContext, input))
      : made.make(withContext, taken);
  } catch (error) {
    return Promise.reject(error);
  }
}

/** For a call that is about many runs, and so has no context of any one. */
export function callUnderTimeout<T>(
  run: Run,
  what: Callee,
  user: (signal: AbortSignal) => T | PromiseLike<T>,
): Promise<T> {
  const made = new Call(run, 0, what);
  return made.make(user, made.signal);
}
