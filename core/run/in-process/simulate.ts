// A whole run in this process, by the same code as the activity's, with no Temporal and no waiting.
import { randomUUID } from 'node:crypto';
import { InvalidInputError } from '../../format/errors/public-errors';
import type { Answer } from '../../format/stored/answers';
import { shownLabels } from '../../format/stored/labels';
import { endedAs } from '../../format/stored/outcomes';
import { callsOfFailure } from '../../format/stored/read-calls';
import {
  type Attempt,
  type ErrorRecord,
  type FailureReason,
  FORMAT,
  type Identity,
  type Progress,
  type RunResult,
} from '../../format/stored/run';
import { decode, encode } from '../../format/values/stored-value';
import { isInDoubt } from '../../life/calls';
import { contradictedEnding, contradictionOf } from '../../life/contradiction';
import { inboxOf, receive, withLate } from '../../life/inbox';
import { hasAnswer, nextMove, takeUnused } from '../../life/run';
import { parsedValueOf, readAnswer, type ProviderAnswer } from '../../operation/answer';
import { labelsOf } from '../../operation/input/labels';
import { storedInput } from '../../operation/input/run-input';
import { keyOf } from '../../operation/input/validate';
import { isOperation, type Operation } from '../../operation/operation';
import { withOverrides } from '../../operation/overrides';
import { onlyFields, refuse } from '../../policy/check-settings';
import { toMs, type Duration } from '../../policy/duration';
import { conflictIdOf, fingerprintOf, fingerprintOfAnswer, runIdOf } from '../../runtime/ids';
import { SILENT } from '../../runtime/log';
import { advance, attemptDue, occurrenceOf } from '../advance';
import { resultOf, type Step } from '../end-run';
import { afterFailedParse } from '../failed-attempt';
import { newRun, type Run, temporalNowMs } from '../run';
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
  /** What the run last had for its caller, where it was pending. */
  pending?: { data: unknown };
  /** The answers that would be parked, since they contradict how it ended. */
  contradicted?: { value?: unknown; error?: ErrorRecord }[];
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
  key: string,
  { settle = [] }: SimulateOptions,
): Promise<{ atMs: number; answer: Answer }[]> {
  const answers = settle.map(async ({ after, ...given }) => {
    const answer = readAnswer(operation.name, key, given);
    if (!('error' in answer)) await parsedValueOf(operation, answer.value);
    return { atMs: toLongMs('after', after), answer };
  });
  return (await Promise.all(answers)).sort((a, b) => a.atMs - b.atMs);
}

interface Contradicting {
  answer: Answer;
  how: string;
}

/** Of the answers that the run has not used. Those of a run that is parked are for its dead letter, which is not simulated. */
function contradictionsIn(answers: Answer[], ending: RunResult): Contradicting[] {
  const status = ending.status === 'failed' && ending.park ? 'parked' : ending.status;
  const { attempts, calls } = ending.progress;
  const known = [fingerprintOf(ending.value), ending.givenAs];
  return withLate([], answers).flatMap((answer) => {
    const isSameValue = (): boolean => !('error' in answer) && known.includes(fingerprintOf(answer.value));
    const how = contradictionOf(answer, { status, attempts, calls }, isSameValue);
    return how ? { answer, how } : [];
  });
}

/** As a worker does: `onOutcome` hears of the ending and of each contradiction, and `onParked` of those that are parked. */
async function tellHooks(run: Run, ending: RunResult, contradicting: Contradicting[]): Promise<void> {
  const { name, definition } = run.operation;
  const { key, labels } = run.identity();
  const id = runIdOf(name, key);
  const endings = [
    { id, ending },
    ...contradicting.map(({ answer, how }) => ({
      id: conflictIdOf(id, fingerprintOfAnswer(answer)),
      ending: contradictedEnding(id, answer, how),
    })),
  ];
  for (const { id: runId, ending: each } of endings) {
    const about = { operation: name, key };
    const ended = {
      ...endedAs(each, false),
      value: decode(each.value),
      at: new Date(temporalNowMs(run)).toISOString(),
    };
    await definition.onOutcome?.({
      id: randomUUID(),
      ...about,
      ...ended,
      ...shownLabels(labels),
      input: await run.input.takeEvenIfRefused(),
    });
    if (each.status !== 'succeeded' && each.park)
      await definition.onParked?.({
        id: `dlq/${runId}`,
        ...about,
        reason: each.reason,
        error: each.error,
        again: false,
      });
  }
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
      identity.labels = labelsOf(operation, parsed);
      return undefined;
    } catch (error) {
      if (error instanceof InvalidInputError && run.progress.count === 0) throw error;
      return afterFailedParse(run, error, Date.now());
    }
  };
  // An answer names a call by way of the run's key, so it is read once that is known.
  let answers: Awaited<ReturnType<typeof answersOf>> = [];
  let pending: Progress['pending'];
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
    const refused = run.progress.pending ? undefined : await prepare();
    if (waits.length === 0) answers = await answersOf(operation, identity.key, options);
    return refused ?? attemptDue(run);
  };
  const wait = (wantedMs: number): void => {
    if (run.progress.count >= MOST_ATTEMPTS) {
      throw new RangeError(
        `${operation.name} was still failing after ${MOST_ATTEMPTS} attempts, which is as many as simulate makes`,
      );
    }
    pending = run.progress.pending ?? pending;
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
  const unused = [...takeUnused(inbox, ending).answers, ...answers.map(({ answer }) => answer)];
  const contradicting = contradictionsIn(unused, ending);
  await tellHooks(run, ending, contradicting);
  const contradicted = contradicting.map(({ answer }) =>
    'error' in answer ? { error: answer.error.record } : { value: decode(answer.value) },
  );
  return {
    ...simulationOf<Value>(ending, waits),
    ...(pending && { pending: { data: decode(pending.data) } }),
    ...(contradicted.length > 0 && { contradicted }),
  };
}
