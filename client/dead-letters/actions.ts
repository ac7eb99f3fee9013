import type { Outcome } from '../../core/format/outcome';
import type { Preview } from '../../core/format/stored/dead-letter';
import { onlyFields } from '../../core/policy/check-settings';
import type { TemporalConnection } from '../connection/connection';
import { refuseUndefinedLabel } from '../connection/label-filter';
import { outcomeOrThrow } from '../runs/runs';
import { act, preview } from './ask';
import { BULK_FIELDS, bulkHandle, startBulk, type BulkHandle, type BulkOptions } from './bulk';
import { type BulkSummary, recentBulks } from './bulk-progress';
import { REDRIVE_FIELDS, type AuditOptions, type RedriveOptions, type VersionOption } from './change-request';
import { collect, type Collected } from './collect';
import type { DeadLetterFilter } from './filter';
import { find, findCounted, groupsOf, type DeadLetterGroup } from './find';
import { approve } from './proposals';
import { getDeadLetter, type DeadLetter, type DeadLetterSummary } from './read';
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
  /**
   * Lets a bulk change go ahead that was started with `needsApproval`. `by` must differ from the proposer's.
   *
   * @example await client.deadLetters.approve(bulk.id, { by: 'finance' });
   */
  approve(bulkId: string, options: { by: string }): Promise<void>;
  /** Parks, in doubt, the runs and dead letters that were terminated or timed out. A worker must be running. */
  collect(options?: { by?: string; dryRun?: boolean }): Promise<Collected[]>;
  /** A bulk change that is under way or done, by its id. */
  bulk(id: string): BulkHandle;
  /** The bulk changes that wait for approval or are under way, and then the latest, up to 20 in all. */
  bulks(): Promise<BulkSummary[]>;
}

function isEntries(selection: Selection): selection is Exclude<Selection, DeadLetterFilter> {
  return Array.isArray(selection) || Symbol.asyncIterator in Object(selection);
}

export function deadLettersOf(connection: TemporalConnection): DeadLetters {
  const changeAll = (
    action: 'redrive' | 'discard',
    selection: Selection,
    options: RedriveOptions & BulkOptions,
  ): Promise<BulkHandle> => {
    if (isEntries(selection)) return startBulk(connection, action, selection, options);
    refuseUndefinedLabel(selection);
    return startBulk(connection, action, find(connection, selection), options, selection);
  };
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
    approve: (id, options) => approve(connection, id, options),
    bulk: (id) => bulkHandle(connection, id),
    bulks: () => recentBulks(connection),
  };
}
