import { WorkflowNotFoundError } from '@temporalio/client';
import { onlyFields } from '../../core/policy/check-settings';
import { DeadLetterError } from '../../core/format/errors';
import { versionOf } from '../../core/format/dead-letter-state';
import type { ActionRequest, ActionResult, Preview } from '../../core/format/stored-dead-letter';
import type { Outcome } from '../../core/format/outcome';
import { UPDATES } from '../../core/format/stored-run';
import { BULK_FIELDS, type BulkHandle, bulkHandle, type BulkOptions, startBulk } from './bulk';
import {
  type AuditOptions,
  changeFor,
  REDRIVE_FIELDS,
  type RedriveOptions,
  requestOf,
  type VersionOption,
} from './change-request';
import { collect, type Collected } from './collect';
import {
  type DeadLetter,
  deadLetterOf,
  type DeadLetterSummary,
  readLetter,
  readOwnLetter,
  readSharedLetter,
  redrivesEnded,
} from './read';
import type { DeadLetterFilter } from './filter';
import { type DeadLetterGroup, find, findCounted, groupsOf } from './find';
import { sendUpdate } from './send-update';
import { placeOfEvent } from '../../core/format/shared-marks';
import { SEPARATE_UPDATE } from '../../core/format/stored-batch';
import type { TemporalConnection } from '../connection';
import { outcomeOrThrow } from '../runs';

/** A filter, or entries that `list` has already given. */
export type Selection = DeadLetterFilter | readonly DeadLetterSummary[];

/** The dead letters of a client's task queue. An action that is refused rejects with `DeadLetterError`. */
export interface DeadLetters {
  /** The open ones. It needs no worker, and can lag a second behind. */
  list(filter?: DeadLetterFilter): AsyncIterable<DeadLetterSummary>;
  /** The open ones by cause, largest first. */
  groups(filter?: DeadLetterFilter): Promise<DeadLetterGroup[]>;
  /** One in full, open or not. A worker must be running. */
  get(id: string): Promise<DeadLetter>;
  /** What `redrive` would change, and whether it would go ahead. */
  preview(id: string, options?: RedriveOptions & VersionOption): Promise<Preview>;
  /** Runs it again and waits, as `execute` does. */
  redrive<Value = unknown>(id: string, options?: RedriveOptions & VersionOption): Promise<Outcome<Value>>;
  /** Closes it without running it. */
  discard(id: string, options?: AuditOptions & VersionOption): Promise<void>;
  /** Redrives the selection as it stands now. */
  redriveAll(selection: Selection, options?: RedriveOptions & BulkOptions): Promise<BulkHandle>;
  /** Discards the selection as it stands now. */
  discardAll(selection: Selection, options?: AuditOptions & BulkOptions): Promise<BulkHandle>;
  /** Parks, in doubt, the runs and dead letters that were terminated or timed out. A worker must be running. */
  collect(options?: { by?: string; dryRun?: boolean }): Promise<Collected[]>;
  /** A bulk change that is under way or done, by its id. */
  bulk(id: string): BulkHandle;
}

/** Answers a preview. For an action it gives the event a workflow of its own, to be asked like any other, and gives nothing. */
async function askShared<Result>(
  connection: TemporalConnection,
  update: string,
  id: string,
  request: ActionRequest,
): Promise<Result | undefined> {
  const { sharedId = '', index } = placeOfEvent(id) ?? {};
  // Its letters were read with no worker. This fails within seconds where there is none, while an update would hang.
  await connection.query(sharedId, '__temporal_workflow_metadata');
  if (update === UPDATES.preview)
    return sendUpdate(connection, sharedId, update, {
      ...request,
      events: [{ index, seenRedrives: request.seenRedrives }],
    });
  const state = await sendUpdate<string>(connection, sharedId, SEPARATE_UPDATE, index).catch((error: unknown) => {
    // It has closed meanwhile, as it does when its last event leaves it.
    if (error instanceof WorkflowNotFoundError) return 'separated';
    throw error;
  });
  if (state === 'separated') return undefined;
  if (state === 'redriving') throw new DeadLetterError({ code: 'busy', message: `${id} is being redriven in a batch` });
  throw new DeadLetterError({ code: 'closed', message: `${id} is already ${state}` });
}

/** Reads the dead letter first: that fails within seconds where no worker runs, while an update would hang. */
async function ask<Result>(
  connection: TemporalConnection,
  update: string,
  id: string,
  action: ActionRequest['action'],
  options: RedriveOptions & VersionOption,
): Promise<{ result: Result } & Pick<Preview, 'patchedBefore' | 'alreadyApplied'>> {
  const request = requestOf(action, options);
  const shared = await readSharedLetter(connection, id);
  const letter = shared ?? (await readOwnLetter(connection, id));
  const closed = (state: string): DeadLetterError =>
    new DeadLetterError({ code: 'closed', message: `${id} is already ${state}` });
  if (letter.state === 'resolved' || letter.state === 'discarded') throw closed(letter.state);
  if (options.version !== undefined && options.version !== versionOf(letter)) {
    throw new DeadLetterError({ code: 'stale', message: `${id} has been redriven since you looked; look at it anew` });
  }
  const { change, alreadyApplied } = await changeFor(connection, id, letter, options);
  Object.assign(request, { change, version: options.version });
  // One that is under way may have failed by the time this request arrives, and must not be followed by a second.
  request.seenRedrives = redrivesEnded(letter);
  try {
    const result =
      (shared && (await askShared<Result>(connection, update, id, request))) ??
      (await sendUpdate<Result>(connection, id, update, request));
    return { result, alreadyApplied, patchedBefore: letter.patch && true };
  } catch (error) {
    if (!(error instanceof WorkflowNotFoundError)) throw error;
    // It closed meanwhile. If it was terminated, this says so.
    throw closed((await readLetter(connection, id)).state);
  }
}

export function deadLettersOf(connection: TemporalConnection): DeadLetters {
  const select = (selection: Selection): AsyncIterable<DeadLetterSummary> | Iterable<DeadLetterSummary> =>
    Array.isArray(selection)
      ? (selection as DeadLetterSummary[])
      : find(connection, (selection as DeadLetterFilter | undefined) ?? (null as never));
  return {
    async *list(filter) {
      for await (const { pattern: _pattern, ...summary } of find(connection, filter)) yield summary;
    },
    groups: (filter) => groupsOf(findCounted(connection, filter)),
    get: async (id) => deadLetterOf(connection, id, await readLetter(connection, id)),
    async preview(id, options = {}) {
      onlyFields("preview's options", options, [...REDRIVE_FIELDS, 'version']);
      try {
        const { result, ...facts } = await ask<Preview>(connection, UPDATES.preview, id, 'redrive', options);
        return { ...result, ...facts };
      } catch (error) {
        if (!(error instanceof DeadLetterError) || error.code === 'not-found') throw error;
        return { difference: [], refusal: { code: error.code, message: error.message } };
      }
    },
    async redrive(id, options = {}) {
      onlyFields("redrive's options", options, [...REDRIVE_FIELDS, 'version']);
      const { result } = await ask<Exclude<ActionResult, { discarded: true }>>(
        connection,
        UPDATES.act,
        id,
        'redrive',
        options,
      );
      if ('refusal' in result) throw new DeadLetterError(result.refusal);
      return outcomeOrThrow(id.slice('dlq/'.length), result);
    },
    async discard(id, options = {}) {
      onlyFields("discard's options", options, ['by', 'note', 'version']);
      const { result } = await ask<ActionResult>(connection, UPDATES.act, id, 'discard', options);
      if ('refusal' in result) throw new DeadLetterError(result.refusal);
    },
    async redriveAll(selection, options = {}) {
      onlyFields("redriveAll's options", options, [...REDRIVE_FIELDS, ...BULK_FIELDS]);
      return startBulk(connection, 'redrive', select(selection), options);
    },
    async discardAll(selection, options = {}) {
      onlyFields("discardAll's options", options, ['by', 'note', ...BULK_FIELDS]);
      return startBulk(connection, 'discard', select(selection), options);
    },
    async collect(options = {}) {
      onlyFields("collect's options", options, ['by', 'dryRun']);
      return collect(connection, options);
    },
    bulk: (id) => bulkHandle(connection, id),
  };
}
