import { noProgress } from '../format/progress';
import { callsOf } from '../format/stored/read-calls';
import type { Identity, Plan, Progress } from '../format/stored/run';
import type { KafkaRecord } from '../operation/context';
import { fairnessKeyOf, labelsIn } from '../operation/input/labels';
import type { Operation } from '../operation/operation';
import { breakerFor, type Gate } from '../operation/flow/breaker';
import { type HostSlot, type Slots, slotsFor, type TenantSlot } from '../operation/flow/slots';
import type { RunInput } from '../operation/input/run-input';
import type { Policy } from '../policy/policy';
import { idempotencyKeyOf } from '../runtime/ids';
import type { Logger } from '../runtime/log';
import { observers, type Observer } from './observers';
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
  /** Temporal will not be given its value, as for an event of a batch, so that need not be storable. */
  readonly storesNoValue?: boolean;
  /** A limit that holds beside the operation's own. */
  readonly routeSlots?: Slots;
  readonly hostSlot?: HostSlot;
  /** Its tenant's slot, which the activity has taken for it. */
  readonly tenantSlot?: TenantSlot;
  /** How far Temporal's clock is ahead of this process's. Every time in `progress` is by Temporal's. */
  clockAheadMs?: number;
  /** For a run that has no key: gives the keys of its inner calls. */
  innerKey?(call: string, ordinal: number): string;
  /** Fires when this process is stopping, and leaves the calls that have not begun to another. */
  readonly stopping?: AbortSignal;
  /** Default: those of this process's metrics. */
  readonly observers?: Iterable<Observer>;
  /** Told when `progress` holds a new checkpoint. */
  checkpointed?(): void;
  /**
   * Asked before a recover rule runs, where a workflow owns the run. Resolves to `true` once `progress` is stored, so that
   * no attempt follows the fallback whatever is killed; and to `false` if the workflow has news that must come first.
   */
  claimFallback?(): Promise<boolean>;
}

/** One run as this process sees it, whether in an activity or inline. */
export interface Run extends Omit<RunParts, 'plan' | 'routeSlots'> {
  readonly operation: Operation;
  readonly policy: Policy;
  readonly timeoutMs: number;
  /** As a fairness key. */
  readonly tenant?: string;
  readonly breaker?: Gate;
  /** It holds one of each during an attempt. */
  readonly slots: readonly Slots[];
  readonly observers: Iterable<Observer>;
  readonly progress: Progress;
  readonly inline: boolean;
  /** What `retryIf` or `backoff` threw, if that has ended the run. */
  policyError?: unknown;
}

/** The numbers come from the run's own plan, and the code from today's definition. */
function policyOf({ policy }: Operation, { plan, progress, deadlineMs, clockAheadMs }: RunParts): Policy {
  if (!plan) return policy;
  if (deadlineMs === undefined) return { schedule: plan.schedule, rules: policy.rules };
  const untilDeadlineMs = deadlineMs - (progress?.startedAtMs ?? temporalNowMs({ clockAheadMs }));
  const maxElapsedMs = Math.min(plan.schedule.maxElapsedMs ?? Infinity, untilDeadlineMs);
  return { schedule: { ...plan.schedule, maxElapsedMs }, rules: policy.rules };
}

const NO_SLOTS: Slots[] = [];

function slotsOf({ name, concurrency }: Operation, { routeSlots }: RunParts): Slots[] {
  const own = concurrency?.total === undefined ? NO_SLOTS : [slotsFor(name, concurrency.total)];
  return routeSlots ? [...own, routeSlots] : own;
}

/** An inline run has no plan, and its input has been parsed. */
function tenantOf(operation: Operation, { plan, input }: RunParts): string | undefined {
  if (plan || !operation.definition.tenant) return plan?.tenant;
  return fairnessKeyOf(labelsIn(operation, input.peek())?.tenant);
}

function gateOf({ name, breaker }: Operation, { pauses }: RunParts, tenant?: string): Gate | undefined {
  const own = breaker && breakerFor(breaker).of(tenant);
  return own && breaker.shared && pauses ? pauses.share(own, name) : own;
}

export function newRun(operation: Operation, parts: RunParts): Run {
  const { input, logger, identity, record, plan, progress = noProgress(), cancelled, deadlineMs, checkpointed } = parts;
  const tenant = tenantOf(operation, parts);
  return {
    operation,
    tenant,
    policy: policyOf(operation, parts),
    timeoutMs: plan?.timeoutMs ?? operation.timeoutMs,
    breaker: gateOf(operation, parts, tenant),
    slots: slotsOf(operation, parts),
    observers: parts.observers ?? observers,
    stopping: parts.stopping,
    hostSlot: parts.hostSlot,
    tenantSlot: parts.tenantSlot,
    clockAheadMs: parts.clockAheadMs,
    innerKey: parts.innerKey,
    pauses: parts.pauses,
    inline: plan === undefined,
    input,
    logger,
    identity,
    record,
    progress,
    cancelled,
    storesNoValue: parts.storesNoValue,
    isUnwatched: parts.isUnwatched && !operation.definition.output && !operation.definition.listeners,
    deadlineMs,
    checkpointed,
    claimFallback: parts.claimFallback,
  };
}

/** `reconcile` is asked before any other call of a run in doubt, and settles it unless a call was left pending. */
export function isUnsettledDoubt({ operation, progress }: Run): boolean {
  const { are } = callsOf(progress);
  return are === 'pending' || (are === 'in-doubt' && !operation.terms.hasReconcile);
}

/** Now, or a time that this process's clock has given, by Temporal's clock. */
export function temporalNowMs({ clockAheadMs = 0 }: Pick<Run, 'clockAheadMs'>, ownMs = Date.now()): number {
  return ownMs + clockAheadMs;
}

export function idempotencyKeyOfRun(run: Run, keyNumber = run.progress.keyNumber): string {
  return idempotencyKeyOf(run.operation.name, run.progress.calls?.under ?? run.identity(), keyNumber);
}
