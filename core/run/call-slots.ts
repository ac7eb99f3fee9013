import { sharedAmongCallers } from '../operation/flow/slots';
import { formatMs } from '../policy/duration';
import type { Run } from './run';
import { logFields } from './tell-listeners';

// What becomes of a call's slots when it outlasts its timeout, and while it waits for an inner call.

const LEAST_OVERDUE_MS = 10_000;
const MOST_OVERDUE_MS = 60_000;

/** Keeps the slots of a call that has timed out until the returned function is called, but not for ever. */
export function holdSlotsOfOverdue(run: Run, attempt: number): () => void {
  const releases = [...run.slots, run.hostSlot, run.tenantSlot].flatMap((slots) => slots?.hold() ?? []);
  const patienceMs = Math.min(Math.max(3 * run.timeoutMs, LEAST_OVERDUE_MS), MOST_OVERDUE_MS);
  const release = (): void => {
    clearTimeout(timer);
    for (const each of releases.splice(0)) each();
  };
  const timer = setTimeout(() => {
    const message = `a call is still running ${formatMs(patienceMs)} after its timeout, and its slot is given to others; pass context.signal to what it calls`;
    run.logger.error(logFields(run, attempt), message);
    release();
  }, patienceMs).unref();
  return release;
}

const lenders = new WeakMap<Run, () => () => void>();

/** An inner run needs a worker's slot; and where an operation calls itself, one of its own too. */
export function lendSlots(run: Run, inner: { operation: string; isDurable: boolean }): (() => void)[] {
  const takeBacks = inner.isDurable && run.hostSlot?.lend ? [run.hostSlot.lend()] : [];
  if (run.tenantSlot && inner.operation === run.operation.name) takeBacks.push(run.tenantSlot.lend());
  const [own] = run.slots;
  if (!own || inner.operation !== run.operation.name) return takeBacks;
  const lend = lenders.get(run) ?? sharedAmongCallers(() => own.lend());
  lenders.set(run, lend);
  return [...takeBacks, lend()];
}
