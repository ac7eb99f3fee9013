// A whole run in this process, by the same code as the activity's, with no Temporal and no waiting.
import { randomUUID } from 'node:crypto';
import { InvalidInputError } from '../../format/errors/public-errors';
import { mayHaveActed } from '../../format/progress';
import { endedAs } from '../../format/stored/outcomes';
import type {
  Answer,
  Attempt,
  ErrorRecord,
  FailureReason,
  Identity,
  Progress,
  RunResult,
} from '../../format/stored/run';
import { decode, encode } from '../../format/values/stored-value';
import { readAnswer, type ProviderAnswer } from '../../operation/answer';
import { isOperation, type Operation } from '../../operation/operation';
import { storedInput } from '../../operation/input/run-input';
import { keyOf, tenantOf } from '../../operation/input/validate';
import { withOverrides } from '../../operation/overrides';
import { onlyFields, refuse } from '../../policy/check-settings';
import { toMs, type Duration } from '../../policy/duration';
import { SILENT } from '../../runtime/log';
import { advance, attemptDue, occurrenceOf } from '../advance';
import { attemptOnce } from '../attempt-once';
import { resultOf, type Step } from '../end-run';
import { afterFailedParse } from '../failed-attempt';
import { newRun, type Run } from '../run';
import { runToEnd } from './run-to-end';

/**
 * How a simulated run ended.
 *
 * @example
 * const { status, parked, waits } = await simulate(charge, order);
 */
export interface Simulation<Value = unknown> {
  status: 'succeeded' | 'recovered' | 'failed';
  value?: Value;
  reason?: FailureReason;
  error?: ErrorRecord;
  attempts: Attempt[];
  /** In milliseconds, with their jitter. */
  waits: number[];
  /** Whether it would be a dead letter. */
  parked: boolean;
  /** Whether it failed though some call may have acted. */
  inDoubt?: boolean;
}

/**
 * What happens around a simulated run. Times count from its start.
 *
 * @example
 * await simulate(charge, order, { settle: [{ after: '2d', value: 'TXN-42' }] });
 */
export interface SimulateOptions<Value = unknown> {
  /**
   * What `settle` is given, and when.
   *
   * @default nothing, so a pending run comes to its timeout
   */
  settle?: readonly (ProviderAnswer<Value> & { after?: Duration })[];
  /**
   * As for a start.
   *
   * @default none
   */
  delay?: Duration;
  /** @default never */
  expires?: Duration;
}

const MOST_ATTEMPTS = 10_000;

function toLongMs(field: string, duration: Duration = 0): number {
  return toMs(field, duration, { mostMs: Infinity });
}

/** As far as the run can tell, that much time has passed. */
function passTime(progress: Progress, ms: number): void {
  for (const field of ['startedAtMs', 'doubtSinceMs', 'expiresAtMs'] as const) {
    if (progress[field] !== undefined) progress[field] -= ms;
  }
  if (progress.pending) progress.pending.untilMs -= ms;
}

async function answersOf(
  operation: Operation,
  { settle = [] }: SimulateOptions,
): Promise<{ atMs: number; answer: Answer }[]> {
  const answers = settle.map(async ({ after, ...given }) => ({
    atMs: toLongMs('after', after),
    answer: (await readAnswer(operation.name, operation, given)).answer,
  }));
  return (await Promise.all(answers)).sort((a, b) => a.atMs - b.atMs);
}

function simulationOf<Value>(ending: RunResult, waits: number[]): Simulation<Value> {
  const ended = {
    status: ending.status,
    value: decode(ending.value) as Value,
    attempts: ending.progress.attempts,
    waits,
  };
  if (ending.status === 'succeeded') return { ...ended, parked: false };
  return { ...ended, reason: ending.reason, error: ending.error, parked: ending.park, inDoubt: mayHaveActed(ending) };
}

/**
 * Runs an operation to its end at once. Input that the schema refuses is an `InvalidInputError`, as in `execute`. The
 * breaker and the limits play no part, since they depend on other runs.
 *
 * @example
 * const { status, waits } = await simulate(charge, { orderId: '42', cents: 1999 });
 */
export async function simulate<Input, Value>(
  given: Operation<Input, Value>,
  value: NoInfer<Input>,
  options: SimulateOptions<NoInfer<Value>> = {},
): Promise<Simulation<Value>> {
  if (!isOperation(given)) refuse("simulate's first argument", given, 'what defineOperation returns');
  onlyFields("simulate's options", options, ['settle', 'delay', 'expires']);
  const operation = { ...withOverrides(given), breaker: undefined };
  const input = storedInput(operation, encode(value, `${operation.name}: input`));
  const plan = { schedule: operation.policy.schedule, timeoutMs: operation.timeoutMs, words: '' };
  const identity: Identity = { key: randomUUID() };
  const run: Run = {
    ...newRun(operation, { plan, input, logger: SILENT, observers: [], identity: () => identity }),
    slots: [],
  };
  // As a run's first step does, it parses until no refinement throws, and finds the key.
  const prepare = async (): Promise<Step | undefined> => {
    try {
      const parsed = await input.peek();
      identity.key = keyOf(operation, parsed) ?? identity.key;
      tenantOf(operation, parsed);
      return undefined;
    } catch (error) {
      if (error instanceof InvalidInputError && run.progress.count === 0) throw error;
      return afterFailedParse(run, error, Date.now());
    }
  };
  const answers = await answersOf(operation, options);
  const waits: number[] = [];
  let nowMs = toLongMs('delay', options.delay);
  let heard: Answer | undefined;
  if (options.expires !== undefined)
    run.progress.expiresAtMs = Date.now() + toLongMs('expires', options.expires) - nowMs;
  const next = async (): Promise<Step> => {
    if (heard) return advance(run, occurrenceOf(heard));
    return run.progress.pending ? attemptDue(run) : ((await prepare()) ?? attemptOnce(run));
  };
  const wait = (wantedMs: number): void => {
    if (run.progress.count >= MOST_ATTEMPTS) {
      throw new RangeError(
        `${operation.name} was still failing after ${MOST_ATTEMPTS} attempts, which is as many as simulate makes`,
      );
    }
    const endMs = nowMs + wantedMs;
    // An error says something only of an attempt that is pending.
    while (answers[0] && answers[0].atMs <= endMs && 'error' in answers[0].answer && !run.progress.pending)
      answers.shift();
    const due = answers[0] && answers[0].atMs <= endMs ? answers.shift() : undefined;
    const waitMs = due ? Math.max(0, due.atMs - nowMs) : wantedMs;
    heard = due?.answer;
    nowMs += waitMs;
    waits.push(waitMs);
    passTime(run.progress, waitMs);
  };
  const ending = resultOf(await runToEnd(next, wait));
  const told = { id: randomUUID(), operation: operation.name, key: identity.key, ...endedAs(ending, false) };
  await operation.definition.onOutcome?.({
    ...told,
    input: await input.takeEvenIfRefused(),
    value: decode(told.value),
  });
  return simulationOf(ending, waits);
}
