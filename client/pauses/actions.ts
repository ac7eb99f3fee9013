import { randomUUID } from 'node:crypto';
import { messageOf } from '../../core/format/errors/error-record';
import { isInForce, type Pause, type PauseChange } from '../../core/format/stored/pauses';
import { FORMAT, SIGNALS } from '../../core/format/stored/run';
import { jsonBytes } from '../../core/format/values/limits';
import { fairnessKeyOf } from '../../core/operation/input/labels';
import { isOperation, nameOf, type Operation } from '../../core/operation/operation';
import { ConfigurationError, onlyFields } from '../../core/policy/check-settings';
import { toMs, type Duration } from '../../core/policy/duration';
import { gathered } from '../../core/runtime/collections';
import { checkKey } from '../../core/runtime/ids';
import { within } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { refuseUndefinedLabel } from '../connection/label-filter';
import { checkAudit, type AuditOptions } from '../dead-letters/change-request';
import { countOpenRuns, openRuns, openRunsQuery } from '../runs/open-runs';
import { doubtAboutName } from '../runs/operation-names';
import { isNameOfAWorkflow } from '../runs/users-workflows';
import { readChanges, storeChange } from './change-log';
import { pauseKeyOf, PAUSES, pausesIn } from './stored';

/**
 * Who pauses an operation, why, and for how long.
 *
 * @example
 * await client.pause(charge, { by: 'on-call', note: 'the bank has asked us to stop', for: '30m' });
 */
export interface PauseOptions extends AuditOptions {
  /**
   * Holds only this tenant's runs.
   *
   * @default the whole operation
   */
  tenant?: string;
  /**
   * It then ends by itself.
   *
   * @default only `resume` ends it
   */
  for?: Duration;
}

/** So that the provider is not met by all of them at once. */
const WOKEN_A_SECOND = 20;
/** As many as Temporal takes by their ids. The others come back by themselves. */
const MOST_WOKEN_BY_ID = 1000;
/** All pauses must fit one payload when their workflow is begun anew. A whole operation can be paused beyond this. */
const TENANTS_PAUSES_BYTES = 512 * 1024;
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

function tenantIn(target: Operation | string, options: Pick<PauseOptions, 'tenant'>): string | undefined {
  refuseUndefinedLabel(options);
  if (options.tenant === undefined) return undefined;
  if (isOperation(target) && !target.definition.tenant)
    throw new ConfigurationError(`${target.name} has no tenant(input), so none of its runs has a tenant`);
  return checkKey(options.tenant, 'tenant');
}

async function refuseIfTooMany(connection: TemporalConnection, change: PauseChange): Promise<void> {
  const { changes } = await readChanges(connection, PAUSES);
  if (jsonBytes(PAUSES.summaryOf([...changes, change])) > TENANTS_PAUSES_BYTES)
    throw new ConfigurationError(
      `the pauses of this task queue would pass the limit of ${TENANTS_PAUSES_BYTES} bytes; resume some tenants, or pause all of ${change.operation}`,
    );
}

export async function pauseOperation(
  connection: TemporalConnection,
  target: Operation | string,
  options: PauseOptions = {},
): Promise<void> {
  onlyFields("pause's options", options, ['by', 'note', 'for', 'tenant']);
  const tenant = tenantIn(target, options);
  const [operation, { by, note }, nowMs] = [nameOf(target), checkAudit(options), Date.now()];
  const until =
    options.for === undefined ? undefined : new Date(nowMs + toMs('for', options.for, { leastMs: 1 })).toISOString();
  const pause: Pause = { operation, tenant, by, note, since: new Date(nowMs).toISOString(), until };
  if (!isOperation(target)) await refuseIfAWorkflow(connection, operation);
  const change: PauseChange = { dogged: FORMAT, operation, tenant, pause };
  if (tenant !== undefined) await refuseIfTooMany(connection, change);
  await storeChange(connection, PAUSES, change);
  connection.settings.logger.warn(pause, 'paused');
  // The pause holds whatever comes of this: it may be for an operation that is about to be deployed.
  const doubt = isOperation(target) ? undefined : await doubtAboutName(connection, operation).catch(() => undefined);
  if (doubt) connection.settings.logger.warn({ operation }, doubt.message);
}

/** As a job of Temporal's names them. `undefined` where there is none. */
async function runsToWake(
  connection: TemporalConnection,
  operation: string,
  tenant?: string,
): Promise<{ visibilityQuery: string } | { executions: { workflowId: string }[] } | undefined> {
  if (tenant === undefined)
    return (await countOpenRuns(connection, operation)) > 0
      ? { visibilityQuery: openRunsQuery(connection, operation) }
      : undefined;
  const runs = await gathered(openRuns(connection, { operation, tenant }), MOST_WOKEN_BY_ID);
  return runs.length > 0 ? { executions: runs.map(({ id }) => ({ workflowId: id })) } : undefined;
}

/** Temporal sends the signals. It may refuse, as when it has another such job; the runs then find out by themselves. */
async function wakeRuns(connection: TemporalConnection, operation: string, tenant?: string): Promise<void> {
  const { namespace, logger } = connection.settings;
  const job = {
    namespace,
    jobId: randomUUID(),
    reason: `${operation} was resumed`,
    signalOperation: { signal: SIGNALS.resumed },
    maxOperationsPerSecond: WOKEN_A_SECOND,
  };
  try {
    const runs = await runsToWake(connection, operation, tenant);
    if (runs) await connection.call(({ workflowService }) => workflowService.startBatchOperation({ ...job, ...runs }));
  } catch (error) {
    logger.warn({ operation, error: messageOf(error) }, 'cannot wake the runs; they come back within 5 min');
  }
}

export async function resumeOperation(
  connection: TemporalConnection,
  target: Operation | string,
  options: Pick<PauseOptions, 'tenant'> = {},
): Promise<void> {
  onlyFields("resume's options", options, ['tenant']);
  const [operation, tenant] = [nameOf(target), tenantIn(nameOf(target), options)];
  const { changes: before } = await readChanges(connection, PAUSES);
  if (!pausesIn(before).has(pauseKeyOf(operation, fairnessKeyOf(tenant)))) return;
  await storeChange(connection, PAUSES, { dogged: FORMAT, operation, tenant });
  connection.settings.logger.info({ operation, tenant }, 'resumed');
  await wakeRuns(connection, operation, tenant);
}
