import { type Slots, slotsFor } from '../operation/slots';
import type { Policy } from '../policy/policy';
import { noProgress } from '../format/progress';
import { type Breaker, breakerFor } from '../operation/breaker';
import type { KafkaRecord } from '../operation/context';
import type { Operation } from '../operation/define';
import type { Logger } from '../runtime/log';
import type { RunInput } from '../operation/run-input';
import type { Identity, Plan, Progress } from '../format/stored-run';
import type { KnownPauses } from './paused';

/** What a run is made from. */
export interface RunParts {
  readonly input: RunInput;
  readonly logger: Logger;
  /** These are functions so that a busy inline route pays only for what its handler reads. */
  identity(): Identity;
  record?(): KafkaRecord | undefined;
  /** The numbers that the run's history holds. An inline run has none, and takes the operation's. */
  readonly plan?: Plan;
  readonly progress?: Progress;
  /** Fires when the run is cancelled; or, with a `WorkerLostError`, when this process has lost it. */
  readonly cancelled?: AbortSignal;
  /** Attempts end by then, so that the run can be parked before its workflow times out. */
  readonly deadlineMs?: number;
  readonly pauses?: KnownPauses;
  /** Nobody will read the record of a first attempt that succeeds, so a busy route need not make one. */
  readonly isUnwatched?: boolean;
  /** One of a batch. Nobody waits for its value, so that need not be storable. */
  readonly batched?: boolean;
  /** Told when `progress` holds a new checkpoint. */
  checkpointed?(): void;
}

/** One run as this process sees it, whether in an activity or inline. */
export interface Run extends Omit<RunParts, 'plan'> {
  readonly operation: Operation;
  readonly policy: Policy;
  readonly timeoutMs: number;
  readonly breaker?: Breaker;
  readonly slots?: Slots;
  readonly progress: Progress;
  readonly inline: boolean;
}

/** The numbers come from the run's own plan, and the code from today's definition. */
function policyOf({ policy }: Operation, { plan, progress, deadlineMs }: RunParts): Policy {
  if (!plan) return policy;
  if (deadlineMs === undefined) return { schedule: plan.schedule, rules: policy.rules };
  const untilDeadlineMs = deadlineMs - (progress?.startedAtMs ?? Date.now());
  const maxElapsedMs = Math.min(plan.schedule.maxElapsedMs ?? Infinity, untilDeadlineMs);
  return { schedule: { ...plan.schedule, maxElapsedMs }, rules: policy.rules };
}

export function newRun(operation: Operation, parts: RunParts): Run {
  const { input, logger, identity, record, plan, progress = noProgress(), cancelled, deadlineMs, checkpointed } = parts;
  const { concurrency } = operation.definition;
  return {
    operation,
    policy: policyOf(operation, parts),
    timeoutMs: plan?.timeoutMs ?? operation.timeoutMs,
    breaker: operation.breaker && breakerFor(operation.breaker),
    slots: concurrency === undefined ? undefined : slotsFor(operation.name, concurrency),
    pauses: parts.pauses,
    inline: plan === undefined,
    input,
    logger,
    identity,
    record,
    progress,
    cancelled,
    batched: parts.batched,
    isUnwatched: parts.isUnwatched && !operation.definition.output && !operation.definition.listeners,
    deadlineMs,
    checkpointed,
  };
}
