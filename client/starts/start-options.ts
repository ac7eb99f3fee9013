import { randomUUID } from 'node:crypto';
import { types } from 'node:util';
import { InvalidInputError } from '../../core/format/errors/public-errors';
import { noProgress } from '../../core/format/progress';
import { FORMAT, type Progress, type RunMemo } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { encode } from '../../core/format/values/stored-value';
import { checkPriority } from '../../core/operation/check-definition';
import { currentCall } from '../../core/operation/current-call';
import { labelsOf } from '../../core/operation/input/labels';
import { RunInput, storedInput } from '../../core/operation/input/run-input';
import { contentOf, keyOf } from '../../core/operation/input/validate';
import { refuseLostGetters } from '../../core/operation/methods/class-arguments';
import { isOperation, nameOf, type Operation } from '../../core/operation/operation';
import { refuse } from '../../core/policy/check-settings';
import { DAY_MS, toMs, type Duration } from '../../core/policy/duration';
import { checkKey, runIdOf } from '../../core/runtime/ids';
import type { RunSpec } from '../runs/runs';

// What a caller asks of a start, checked and made ready for Temporal. It needs no connection, so the outbox uses it too.

/**
 * Options for one start.
 *
 * @example
 * await client.start(charge, order, { delay: '2h', expires: '1d', priority: 1 });
 */
export interface StartOptions {
  /**
   * The run's identity. It wins over the operation's `key`.
   *
   * @default the operation's `key`, or a random one
   */
  key?: string;
  /**
   * Attempts to make in this process before the run goes to Temporal.
   *
   * @default 0
   */
  inline?: number;
  /**
   * Make the first attempt this much later, and none inline. At most a year. The key is taken at once.
   *
   * @default none
   */
  delay?: Duration;
  /**
   * Likewise, at this time. One that has passed starts the run now.
   *
   * @default now
   */
  at?: Date;
  /**
   * From 1, first, to 5, last. It wins over the operation's.
   *
   * @default the operation's
   */
  priority?: number;
  /**
   * With `true`, a run of this key that has made no attempt takes this input, and this `delay` or `at`. Once it has made
   * one, the start is a `KeyConflictError`. `'unless-done'` also takes over a key whose calls have moved no money, as a
   * second card does, and makes no inline attempt.
   *
   * @default false
   * @example await client.start(renew, subscription, { at: subscription.renewsAt, replace: true });
   */
  replace?: boolean | 'unless-done';
  /**
   * No attempt begins after this time, or after so long from now. The run is then parked as `expired`.
   *
   * @default never
   */
  expires?: Duration | Date;
}

export const START_FIELDS = ['key', 'delay', 'at', 'priority', 'replace', 'expires'];

const LONGEST_DELAY_MS = 366 * DAY_MS;

/** `undefined` for a start that is not a later one. */
function startTimeOf(name: string, { delay, at }: StartOptions): number | undefined {
  if (delay !== undefined && at !== undefined) refuse(`${name}: at`, at, 'left out where delay is given');
  if (delay !== undefined) return Date.now() + toMs(`${name}: delay`, delay, { mostMs: LONGEST_DELAY_MS });
  if (at === undefined) return undefined;
  const atMs = types.isDate(at) ? at.getTime() : NaN;
  return atMs <= Date.now() + LONGEST_DELAY_MS ? atMs : refuse(`${name}: at`, at, 'a valid Date, at most a year ahead');
}

function progressOf(name: string, { expires }: StartOptions): Progress | undefined {
  if (expires === undefined) return undefined;
  const expiresAtMs = types.isDate(expires)
    ? expires.getTime()
    : Date.now() + toMs(`${name}: expires`, expires, { mostMs: Infinity });
  return Number.isFinite(expiresAtMs)
    ? { ...noProgress(), expiresAtMs }
    : refuse(`${name}: expires`, expires, 'a valid Date, or a duration');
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

export interface ReadyStart {
  spec: RunSpec;
  /** Set where the input has passed its schema here. */
  input?: RunInput;
  /** Where its key comes from. An `'inner'` one is that of a call inside a call. */
  keyKind: 'own' | 'inner' | 'random';
}

/** Throws for bad options or input. */
export async function readyStart(
  target: Operation | string,
  given: unknown,
  options: StartOptions,
): Promise<ReadyStart> {
  const operation = isOperation(target) ? target : undefined;
  const name = nameOf(target);
  const [startAtMs, progress] = [startTimeOf(name, options), progressOf(name, options)];
  const priority = checkPriority(`${name}: priority`, options.priority);
  const storedValue = encode(given, `${name}: input`);
  refuseLostGetters(name, given);
  const keyGiven = options.key !== undefined;
  const outer = keyGiven || operation?.definition.key ? undefined : currentCall.getStore();
  const content = contentOf(operation, storedValue);
  // Taken before anything is awaited, so that equal calls are counted in the order in which they were made.
  const fingerprint =
    outer && !operation?.definition.content ? outer.lastingFingerprint(name, storedValue, content) : content;
  const innerKey = outer?.innerKey(`${name} ${fingerprint}`);
  const input = operation && storedInput(operation, storedValue);
  const parsed = input && (await parse(input));
  const pinned = await input?.pinnedBeside(storedValue);
  const labels = operation && parsed && labelsOf(operation, parsed.value);
  const ownKey = keyGiven
    ? checkKey(options.key, `${name}: key`)
    : operation && parsed && keyOf(operation, parsed.value);
  const { replace = false } = options;
  if (typeof replace !== 'boolean' && replace !== 'unless-done')
    refuse(`${name}: replace`, replace, "true, false or 'unless-done'");
  if (replace && ownKey === undefined)
    refuse(`${name}: key`, undefined, 'given, by the start or by the operation, where replace is');
  const key = ownKey ?? innerKey ?? randomUUID();
  // With no parsed input the key is left open, for the worker to find.
  const keyOpen = !parsed && !keyGiven;
  const start: Start = {
    dogged: FORMAT,
    priority,
    progress,
    ...(keyOpen ? { startAtMs } : { key, keyGiven, pinned, labels }),
  };
  if (replace) start.replacements = [randomUUID()];
  if (replace === 'unless-done') start.unlessDone = true;
  const memo: RunMemo = { fingerprints: [fingerprint], keyOpen: keyOpen || undefined };
  return {
    spec: {
      id: runIdOf(name, key),
      name,
      operation,
      input: storedValue,
      start,
      memo,
      startAtMs: keyOpen ? undefined : startAtMs,
      ...(!parsed && { isUnparsed: true }),
    },
    input: parsed && input,
    keyKind: ownKey !== undefined ? 'own' : innerKey !== undefined ? 'inner' : 'random',
  };
}
