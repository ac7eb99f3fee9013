import { WorkflowNotFoundError } from '@temporalio/client';
import { isClosed, refusalIfStale, refusalIfTaken, refusalIn, refusalInState } from '../../core/life/letter';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { Outcome } from '../../core/format/outcome';
import type { ActionRequest, ActionResult, DeadLetterState, Preview } from '../../core/format/stored/dead-letter';
import { UPDATES } from '../../core/format/stored/run';
import { SEPARATE_UPDATE } from '../../core/format/stored/shared';
import { placeOfEvent } from '../../core/format/stored/shared-marks';
import { encode } from '../../core/format/values/stored-value';
import { onlyFields } from '../../core/policy/check-settings';
import type { TemporalConnection } from '../connection/connection';
import { outcomeOrThrow } from '../runs/runs';
import { BULK_FIELDS, bulkHandle, startBulk, type BulkHandle, type BulkOptions, includedBy } from './bulk';
import { type BulkSummary, recentBulks } from './bulk-progress';
import {
  changeFor,
  REDRIVE_FIELDS,
  requestOf,
  type AuditOptions,
  type RedriveOptions,
  type VersionOption,
} from './change-request';
import { collect, type Collected } from './collect';
import type { DeadLetterFilter } from './filter';
import { find, findCounted, groupsOf, type DeadLetterGroup } from './find';
import {
  getDeadLetter,
  readLetter,
  readOwnLetter,
  readSharedLetter,
  redrivesEnded,
  type DeadLetter,
  type DeadLetterSummary,
} from './read';
import { sendUpdate } from './send-update';
import type { WorkflowResult } from '../../core/format/stored/activity-contracts';

/**
 * A filter, or entries from `list`: an array of them, or a stream that is read a part at a time.
 *
 * @example
 * await client.deadLetters.discardAll({ reason: 'imported' });
 */
export type Selection = DeadLetterFilter | readonly DeadLetterSummary[] | AsyncIterable<DeadLetterSummary>;

/**
 * The dead letters of a client's task queue. An action that is refused rejects with `DeadLetterError`.
 *
 * @example
 * await client.deadLetters.redrive('dlq/charge/42', { patch: { cents: 1799 } });
 */
export interface DeadLetters {
  /**
   * The open ones. It needs no worker, and can lag a second behind.
   *
   * @example for await (const { id } of client.deadLetters.list({ reason: 'exhausted' })) console.log(id);
   */
  list(filter?: DeadLetterFilter): AsyncIterable<DeadLetterSummary>;
  /** The open ones by cause, largest first. */
  groups(filter?: DeadLetterFilter): Promise<DeadLetterGroup[]>;
  /** One in full, open or not. A worker must be running. */
  get(id: string): Promise<DeadLetter>;
  /** What `redrive` would change, and whether it would go ahead. */
  preview(id: string, options?: RedriveOptions & VersionOption): Promise<Preview>;
  /**
   * Runs it again and waits, as `execute` does.
   *
   * @example await client.deadLetters.redrive('dlq/charge/42', { patch: { currency: 'EUR' }, by: 'on-call' });
   */
  redrive<Value = unknown>(id: string, options?: RedriveOptions & VersionOption): Promise<Outcome<Value>>;
  /**
   * It was done some other way. Closes it with this value, which `output` checks, and calls nothing.
   *
   * @example await client.deadLetters.resolve('dlq/charge/42', { value: 'TXN-7', by: 'finance', note: 'paid by phone' });
   */
  resolve(id: string, options: { value?: unknown } & AuditOptions & VersionOption): Promise<void>;
  /**
   * Closes it without running it. Where a call is in doubt, `reconcile` is asked first: if that finds the call, the entry
   * is resolved instead, and this rejects. `force` asks nothing.
   */
  discard(id: string, options?: AuditOptions & VersionOption & Pick<RedriveOptions, 'force'>): Promise<void>;
  /**
   * Redrives the selection as it stands now.
   *
   * @example await (await client.deadLetters.redriveAll({ operation: 'charge', since: '2h' })).result();
   */
  redriveAll(selection: Selection, options?: RedriveOptions & BulkOptions): Promise<BulkHandle>;
  /** Discards the selection as it stands now. */
  discardAll(selection: Selection, options?: AuditOptions & BulkOptions): Promise<BulkHandle>;
  /** Parks, in doubt, the runs and dead letters that were terminated or timed out. A worker must be running. */
  collect(options?: { by?: string; dryRun?: boolean }): Promise<Collected[]>;
  /** A bulk change that is under way or done, by its id. */
  bulk(id: string): BulkHandle;
  /** The bulk changes that are under way, and then the latest: 20 in all. */
  bulks(): Promise<BulkSummary[]>;
}

export type Asked = RedriveOptions &
  VersionOption &
  Pick<ActionRequest, 'isAutomatic' | 'include' | 'bulkId'> & { value?: unknown };

function refusedAs(id: string, state: DeadLetterState): DeadLetterError {
  return new DeadLetterError(
    refusalInState(id, state) ?? { code: 'stale', message: `${id} has been parked anew; look at it again` },
  );
}

async function askShared<Result>(
  connection: TemporalConnection,
  sharedId: string,
  update: string,
  argument: unknown,
): Promise<Result> {
  // Its letters were read with no worker. This fails within seconds where there is none, while an update would hang.
  await connection.query(sharedId, '__temporal_workflow_metadata');
  return sendUpdate<Result>(connection, sharedId, update, argument);
}

/** Gives an event of a shared dead letter a workflow of its own, to be asked like any other. */
export async function separate(connection: TemporalConnection, id: string): Promise<void> {
  const { sharedId = '', index } = placeOfEvent(id) ?? {};
  const state = await askShared<DeadLetterState | 'separated'>(connection, sharedId, SEPARATE_UPDATE, index).catch(
    (error: unknown) => {
      // It has closed meanwhile, as it does when its last event leaves it.
      if (error instanceof WorkflowNotFoundError) return 'separated' as const;
      throw error;
    },
  );
  if (state !== 'separated') throw refusedAs(id, state);
}

/** A preview leaves an event of a shared dead letter where it is. */
async function sendToEvent<Result>(
  connection: TemporalConnection,
  id: string,
  update: string,
  request: ActionRequest,
): Promise<Result> {
  const { sharedId = '', index } = placeOfEvent(id) ?? {};
  if (update === UPDATES.preview)
    return askShared(connection, sharedId, update, {
      ...request,
      events: [{ index, seenRedrives: request.seenRedrives }],
    });
  await separate(connection, id);
  return sendUpdate(connection, id, update, request);
}

/** Reads the dead letter first: that fails within seconds where no worker runs, while an update would hang. */
async function ask<Result>(
  connection: TemporalConnection,
  update: string,
  id: string,
  action: ActionRequest['action'],
  options: Asked,
): Promise<{ result: Result } & Pick<Preview, 'patchedBefore' | 'alreadyApplied'>> {
  const request = {
    ...requestOf(action, options),
    value: encode(options.value, 'the value'),
    isAutomatic: options.isAutomatic,
    include: options.include,
    bulkId: options.bulkId,
  };
  const shared = await readSharedLetter(connection, id);
  const letter = shared ?? (await readOwnLetter(connection, id));
  const refusal = isClosed(letter)
    ? refusalIfTaken(id, letter)
    : refusalIfStale(id, letter, { version: options.version });
  if (refusal) throw new DeadLetterError(refusal);
  const { change, alreadyApplied } = await changeFor(connection, id, letter, options);
  Object.assign(request, { change, version: options.version });
  // One that is under way may have failed by the time this request arrives, and must not be followed by a second.
  request.seenRedrives = redrivesEnded(letter);
  try {
    const result = await (shared ? sendToEvent : sendUpdate)<Result>(connection, id, update, request);
    return { result, alreadyApplied, patchedBefore: letter.patch && true };
  } catch (error) {
    if (!(error instanceof WorkflowNotFoundError)) throw error;
    // It closed meanwhile. If it was terminated, this says so.
    throw refusedAs(id, (await readLetter(connection, id)).state);
  }
}

/** Throws the refusal, if that is the answer. */
export async function act<Result extends ActionResult>(
  connection: TemporalConnection,
  id: string,
  action: ActionRequest['action'],
  options: Asked,
): Promise<Result> {
  const { result } = await ask<Result>(connection, UPDATES.act, id, action, options);
  const refusal = refusalIn(id, { action }, result);
  if (refusal) throw new DeadLetterError(refusal);
  return result;
}

async function preview(connection: TemporalConnection, id: string, options: Asked): Promise<Preview> {
  try {
    const { result, ...facts } = await ask<Preview>(connection, UPDATES.preview, id, 'redrive', options);
    return { ...result, ...facts };
  } catch (error) {
    if (!(error instanceof DeadLetterError) || error.code === 'not-found') throw error;
    return { difference: [], refusal: { code: error.code, message: error.message } };
  }
}

/** As a bulk redrive would ask, so an entry that it would leave alone is refused, with `leftAloneAs`. */
export function previewInBulk(
  connection: TemporalConnection,
  id: string,
  options: RedriveOptions & Pick<BulkOptions, 'include'>,
): Promise<Preview> {
  return preview(connection, id, { ...options, include: includedBy(options), bulkId: 'a dry run' });
}

function isEntries(selection: Selection): selection is Exclude<Selection, DeadLetterFilter> {
  return Array.isArray(selection) || Symbol.asyncIterator in Object(selection);
}

export function deadLettersOf(connection: TemporalConnection): DeadLetters {
  const changeAll = (
    action: 'redrive' | 'discard',
    selection: Selection,
    options: RedriveOptions & BulkOptions,
  ): Promise<BulkHandle> =>
    isEntries(selection)
      ? startBulk(connection, action, selection, options)
      : startBulk(connection, action, find(connection, selection), options, selection);
  return {
    list: (filter = {}) => find(connection, filter),
    groups: (filter = {}) => groupsOf(findCounted(connection, filter)),
    get: (id) => getDeadLetter(connection, id),
    async preview(id, options = {}) {
      onlyFields("preview's options", options, [...REDRIVE_FIELDS, 'version']);
      return preview(connection, id, options);
    },
    async redrive(id, options = {}) {
      onlyFields("redrive's options", options, [...REDRIVE_FIELDS, 'version']);
      return outcomeOrThrow(id.slice('dlq/'.length), await act<WorkflowResult>(connection, id, 'redrive', options));
    },
    async resolve(id, options) {
      onlyFields("resolve's options", options, ['value', 'by', 'note', 'version']);
      await act(connection, id, 'resolve', options);
    },
    async discard(id, options = {}) {
      onlyFields("discard's options", options, ['by', 'note', 'version', 'force']);
      await act(connection, id, 'discard', options);
    },
    async redriveAll(selection, options = {}) {
      onlyFields("redriveAll's options", options, [...REDRIVE_FIELDS, ...BULK_FIELDS, 'cancelled']);
      return changeAll('redrive', selection, options);
    },
    async discardAll(selection, options = {}) {
      onlyFields("discardAll's options", options, ['by', 'note', ...BULK_FIELDS]);
      return changeAll('discard', selection, options);
    },
    async collect(options = {}) {
      onlyFields("collect's options", options, ['by', 'dryRun']);
      return collect(connection, options);
    },
    bulk: (id) => bulkHandle(connection, id),
    bulks: () => recentBulks(connection),
  };
}
