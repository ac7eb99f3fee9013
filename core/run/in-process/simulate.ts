// A whole run in this process, by the same code as the activity's, with no Temporal and no waiting.
import { randomUUID } from 'node:crypto';
import { InvalidInputError } from '../../format/errors/public-errors';
import { callsOfFailure } from '../../format/stored/read-calls';
import { endedAs } from '../../format/stored/outcomes';
import {
  type Answer,
  type Attempt,
  type ErrorRecord,
  type FailureReason,
  FORMAT,
  type Identity,
  type RunResult,
} from '../../format/stored/run';
import { decode, encode } from '../../format/values/stored-value';
import { isInDoubt } from '../../life/calls';
import { hasAnswer, inboxOf, nextMove, receive } from '../../life/run';
import { readAnswer, type ProviderAnswer } from '../../operation/answer';
import { isOperation, type Operation } from '../../operation/operation';
import { storedInput } from '../../operation/input/run-input';
import { keyOf, tenantOf } from '../../operation/input/validate';
import { withOverrides } from '../../operation/overrides';
import { onlyFields, refuse } from '../../policy/check-settings';
import { toMs, type Duration } from '../../policy/duration';
import { SILENT } from '../../runtime/log';
import { advance, attemptDue, occurrenceOf } from '../advance';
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
  return {
    ...ended,
    reason: ending.reason,
    error: ending.error,
    parked: ending.park,
    inDoubt: isInDoubt(callsOfFailure(ending)),
  };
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
  let inbox = inboxOf({ dogged: FORMAT });
  run.clockAheadMs = nowMs;
  if (options.expires !== undefined) run.progress.expiresAtMs = Date.now() + toLongMs('expires', options.expires);
  const next = async (): Promise<Step> => {
    const { move, progress, inbox: left } = nextMove(inbox, run.progress, true);
    inbox = left;
    Object.assign(run.progress, progress);
    if (move.is === 'hear' && move.answer) return advance(run, occurrenceOf(move.answer));
    return run.progress.pending ? attemptDue(run) : ((await prepare()) ?? attemptDue(run));
  };
  const wait = (wantedMs: number): void => {
    if (run.progress.count >= MOST_ATTEMPTS) {
      throw new RangeError(
        `${operation.name} was still failing after ${MOST_ATTEMPTS} attempts, which is as many as simulate makes`,
      );
    }
    const endMs = nowMs + wantedMs;
    let waitMs = wantedMs;
    for (let due = answers[0]; due && due.atMs <= endMs; due = answers[0]) {
      answers.shift();
      inbox = receive(inbox, { type: 'settle', answer: due.answer }, Date.now() + due.atMs);
      if (!hasAnswer(inbox, run.progress)) continue;
      waitMs = Math.max(0, due.atMs - nowMs);
      break;
    }
    nowMs += waitMs;
    waits.push(waitMs);
    run.clockAheadMs = nowMs;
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
