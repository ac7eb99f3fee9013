// A workflow that times out runs no more code. So a saga that has a timeout starts a guard, tells it of each step before
// beginning that, and leaves it to undo them if the saga's time runs out.
import {
  CancellationScope,
  condition,
  defineSignal,
  patched,
  setHandler,
  sleep,
  startChild,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import { GUARD_SIGNALS, type GuardedStep, SAGA_GUARD_WORKFLOW } from '../../core/format/stored/saga';
import { isPlainObject } from '../../core/format/values/stored-value';
import { remote } from '../activity-proxies';
import { workflowExpiresMs } from '../run/deadline';
import { signalIfOpen } from '../signal-if-open';
import { Step, undoAll } from './step';
import { waitingFor } from './waits';

/** Temporal may still be starting a child that its parent asked for just before it timed out. */
const CHILD_STARTS_WITHIN_MS = 5000;

export interface Guard {
  tell(step: Omit<GuardedStep, 'sagaId'>): Promise<unknown>;
  dismiss(): Promise<unknown>;
}

export function needsGuard(): boolean {
  return workflowExpiresMs() < Infinity && patched('guard-a-saga-with-a-timeout');
}

export async function startGuard(): Promise<Guard> {
  const workflowId = `saga-guard/${uuid4()}`;
  // Temporal itself sends that cancel, so no worker need be there at the timeout.
  await startChild(SAGA_GUARD_WORKFLOW, { workflowId, parentClosePolicy: 'REQUEST_CANCEL' });
  return {
    tell: (step) => signalIfOpen(workflowId, GUARD_SIGNALS.step, { ...step, sagaId: workflowInfo().workflowId }),
    dismiss: () => signalIfOpen(workflowId, GUARD_SIGNALS.ended),
  };
}

function isGuardedStep(value: unknown): value is GuardedStep {
  return isPlainObject(value) && typeof value.workflowId === 'string' && isPlainObject(value.memo);
}

async function takeUp(told: GuardedStep): Promise<Step[]> {
  const { sagaId, name, workflowId, undo, taskQueue } = told;
  const hasBegun = (): Promise<boolean> => waitingFor(workflowId, told)['dogged.hasBegun'](told);
  if (!(await hasBegun()) && !(await sleep(CHILD_STARTS_WITHIN_MS).then(hasBegun))) return [];
  const step = new Step(name, undefined, { undo, taskQueue, sagaId });
  await step.takeUp(workflowId);
  return [step];
}

export async function guardWorkflow(): Promise<void> {
  const { parent } = workflowInfo();
  const steps: GuardedStep[] = [];
  const saga = { hasEnded: false, hasClosed: false };
  setHandler(defineSignal<[unknown]>(GUARD_SIGNALS.step), (step) => {
    if (isGuardedStep(step)) steps.push(step);
  });
  setHandler(defineSignal(GUARD_SIGNALS.ended), () => {
    saga.hasEnded = true;
  });
  CancellationScope.current().cancelRequested.catch(() => {
    saga.hasClosed = true;
  });
  await CancellationScope.nonCancellable(async () => {
    await condition(() => saga.hasEnded || saga.hasClosed);
    if (saga.hasEnded || !parent || !(await remote()['dogged.hasTimedOut'](parent.workflowId, parent.runId))) return;
    await undoAll((await Promise.all(steps.map(takeUp))).flat());
  });
}
