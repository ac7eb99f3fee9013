import { randomUUID } from 'node:crypto';
import { messageOf } from '../../core/format/errors/error-record';
import { isInForce, type Pause } from '../../core/format/stored/pauses';
import { FORMAT, SIGNALS } from '../../core/format/stored/run';
import { isOperation, nameOf, type Operation } from '../../core/operation/operation';
import { ConfigurationError, onlyFields } from '../../core/policy/check-settings';
import { toMs, type Duration } from '../../core/policy/duration';
import { within } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { checkAudit, type AuditOptions } from '../dead-letters/change-request';
import { countOpenRuns, openRunsQuery } from '../runs/open-runs';
import { doubtAboutName } from '../runs/operation-names';
import { isNameOfAWorkflow } from '../runs/users-workflows';
import { readChanges, storeChange } from './change-log';
import { PAUSES, pausesIn } from './stored';

/**
 * Who pauses an operation, why, and for how long.
 *
 * @example
 * await client.pause(charge, { by: 'on-call', note: 'the bank has asked us to stop', for: '30m' });
 */
export interface PauseOptions extends AuditOptions {
  /**
   * It then ends by itself.
   *
   * @default only `resume` ends it
   */
  for?: Duration;
}

/** So that the provider is not met by all of them at once. */
const WOKEN_A_SECOND = 20;
/** A pause is urgent, and must not wait on a visibility store that is slow or down. */
const NAME_CHECKED_WITHIN_MS = 2000;

export async function pausesInForce(connection: TemporalConnection): Promise<Pause[]> {
  return [...pausesIn((await readChanges(connection, PAUSES)).changes).values()].filter((pause) =>
    isInForce(pause, Date.now()),
  );
}

async function refuseIfAWorkflow(connection: TemporalConnection, name: string): Promise<void> {
  const check = (): Promise<boolean> => isNameOfAWorkflow(connection, name);
  if (await within(NAME_CHECKED_WITHIN_MS, check, () => new Error('it is late')).catch(() => false))
    throw new ConfigurationError(
      `${name} is a workflow of your own, and its steps would go on; pause the operations that it runs`,
    );
}

export async function pauseOperation(
  connection: TemporalConnection,
  target: Operation | string,
  options: PauseOptions = {},
): Promise<void> {
  onlyFields("pause's options", options, ['by', 'note', 'for']);
  const [operation, { by, note }, nowMs] = [nameOf(target), checkAudit(options), Date.now()];
  const until =
    options.for === undefined ? undefined : new Date(nowMs + toMs('for', options.for, { leastMs: 1 })).toISOString();
  const pause: Pause = { operation, by, note, since: new Date(nowMs).toISOString(), until };
  if (!isOperation(target)) await refuseIfAWorkflow(connection, operation);
  await storeChange(connection, PAUSES, { dogged: FORMAT, operation, pause });
  connection.settings.logger.warn(pause, 'paused');
  // The pause holds whatever comes of this: it may be for an operation that is about to be deployed.
  const doubt = isOperation(target) ? undefined : await doubtAboutName(connection, operation).catch(() => undefined);
  if (doubt) connection.settings.logger.warn({ operation }, doubt.message);
}

/** Temporal sends the signals. It may refuse, as when it has another such job; the runs then find out by themselves. */
async function wakeRuns(connection: TemporalConnection, operation: string): Promise<void> {
  const { namespace, logger } = connection.settings;
  const job = {
    namespace,
    jobId: randomUUID(),
    reason: `${operation} was resumed`,
    visibilityQuery: openRunsQuery(connection, operation),
    signalOperation: { signal: SIGNALS.resumed },
    maxOperationsPerSecond: WOKEN_A_SECOND,
  };
  try {
    if ((await countOpenRuns(connection, operation)) > 0)
      await connection.call(({ workflowService }) => workflowService.startBatchOperation(job));
  } catch (error) {
    logger.warn({ operation, error: messageOf(error) }, 'cannot wake the runs; they come back within 5 min');
  }
}

export async function resumeOperation(connection: TemporalConnection, target: Operation | string): Promise<void> {
  const [operation, { changes: before }] = [nameOf(target), await readChanges(connection, PAUSES)];
  if (!pausesIn(before).has(operation)) return;
  await storeChange(connection, PAUSES, { dogged: FORMAT, operation });
  connection.settings.logger.info({ operation }, 'resumed');
  await wakeRuns(connection, operation);
}
