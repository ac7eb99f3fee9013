// A whole run in this process, by the same code as the activity's, with no Temporal and no waiting.
import { randomUUID } from 'node:crypto';
import { InvalidInputError } from '../format/errors';
import type { Attempt, ErrorRecord, FailureReason, RunResult } from '../format/stored-run';
import { decode, encode } from '../format/stored-value';
import { isOperation, type Operation } from '../operation/define';
import { withOverrides } from '../operation/overrides';
import { storedInput } from '../operation/run-input';
import { keyOf, tenantOf } from '../operation/validate';
import { refuse } from '../policy/check-settings';
import type { Logger } from '../runtime/log';
import { attemptOnce } from './attempt-once';
import { afterFailedParse, type Step } from './failed-attempt';
import { newRun, type Run } from './run';

/** How a simulated run ended. */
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
}

const MOST_ATTEMPTS = 10_000;
const ignore = (): void => undefined;
const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

function simulationOf<Value>(ending: RunResult, waits: number[]): Simulation<Value> {
  const ended = {
    status: ending.status,
    value: decode(ending.value) as Value,
    attempts: ending.progress.attempts,
    waits,
  };
  if (ending.status === 'succeeded') return { ...ended, parked: false };
  return { ...ended, reason: ending.reason, error: ending.error, parked: ending.park };
}

/**
 * Runs an operation to its end at once. Input that the schema refuses is an `InvalidInputError`, as in `execute`. The
 * breaker and the limits play no part, since they depend on other runs.
 */
export async function simulate<Input, Value>(
  given: Operation<Input, Value>,
  value: NoInfer<Input>,
): Promise<Simulation<Value>> {
  if (!isOperation(given)) refuse("simulate's first argument", given, 'what defineOperation returns');
  const operation = { ...withOverrides(given), breaker: undefined };
  const input = storedInput(operation, encode(value, `${operation.name}: input`));
  const plan = { schedule: operation.policy.schedule, timeoutMs: operation.timeoutMs, words: '' };
  let key: string = randomUUID();
  const run: Run = {
    ...newRun(operation, { plan, input, logger: SILENT, identity: () => ({ key }) }),
    slots: undefined,
  };

  const attempt = async (): Promise<Step> => {
    try {
      const parsed = await input.peek();
      key = keyOf(operation, parsed) ?? key;
      tenantOf(operation, parsed);
    } catch (error) {
      if (error instanceof InvalidInputError && run.progress.count === 0) throw error;
      return afterFailedParse(run, error, Date.now());
    }
    return attemptOnce(run);
  };
  for (const waits: number[] = []; waits.length < MOST_ATTEMPTS;) {
    const step = await attempt();
    if (step.status !== 'retry') return simulationOf(step as RunResult, waits);
    waits.push(step.waitMs);
    // As far as `maxElapsed` can tell, the wait has passed.
    run.progress.startedAtMs = (run.progress.startedAtMs ?? Date.now()) - step.waitMs;
  }
  throw new RangeError(
    `${operation.name} was still failing after ${MOST_ATTEMPTS} attempts, which is as many as simulate makes`,
  );
}
