// Changes that wait for a second person. The approver is shown what the stored request would do, so the proposer's word for
// it plays no part.
import { DeadLetterError } from '../../core/format/errors/public-errors';
import { type Bulk, type BulkItem, type BulkProgress, selectionId } from '../../core/format/stored/bulk';
import type { Preview, Refusal } from '../../core/format/stored/dead-letter';
import { QUERIES, UPDATES } from '../../core/format/stored/run';
import { eventIdOf } from '../../core/format/stored/shared-marks';
import { refusalOfApproval } from '../../core/life/approval';
import { onlyFields, refuse } from '../../core/policy/check-settings';
import { mapConcurrently } from '../../core/runtime/collections';
import { TemporalConnection } from '../connection/connection';
import { keyOfId } from '../runs/key-of-id';
import { describe, isOpen, unlessGone } from '../runs/runs';
import { ownArgument } from '../runs/workflow-events';
import { previewRequest } from './ask';
import { ofKnownBulk, progressOf, requestOfBulk } from './bulk-progress';
import { checkAudit } from './change-request';
import { READS_AT_ONCE } from './find';
import { sendUpdate } from './send-update';

/**
 * One dead letter of a change that waits for approval. With a `refusal` it would be skipped, as when it has changed since.
 *
 * @example
 * for await (const { key, difference } of client.deadLetters.bulk(id).entries()) console.log(key, difference);
 */
export interface ProposedEntry extends Preview {
  id: string;
  key?: string;
}

type Item = Pick<BulkItem, 'id' | 'version' | 'change'>;

async function* itemsOf(connection: TemporalConnection, bulkId: string, { queue, pages }: Bulk): AsyncGenerator<Item> {
  for (let page = 0; page <= pages; page++) {
    const items = page === 0 ? queue : await ownArgument<BulkItem[]>(connection, selectionId(bulkId, page));
    for (const item of items)
      yield* item.events?.map((event) => ({ ...event, id: eventIdOf(item.id, event.index) })) ?? [item];
  }
}

async function entryOf(
  connection: TemporalConnection,
  bulkId: string,
  { request }: Bulk,
  item: Item,
): Promise<ProposedEntry> {
  const { id, version, change = request.change } = item;
  const key = await keyOfId(connection, id);
  const preview = await previewRequest(connection, id, { ...request, change, version, bulkId });
  return { id, key, ...preview };
}

/** Those from `first` on, which counts from 0. */
export async function* proposedEntries(
  connection: TemporalConnection,
  bulkId: string,
  { first = 0, count = Infinity } = {},
): AsyncGenerator<ProposedEntry> {
  const { state } = await ofKnownBulk(bulkId, () => progressOf(connection, bulkId));
  if (state !== 'proposed') return;
  const bulk = await ownArgument<Bulk>(connection, bulkId);
  async function* wanted(): AsyncGenerator<Item> {
    let place = 0;
    for await (const item of itemsOf(connection, bulkId, bulk)) {
      if (place >= first + count) return;
      if (place++ >= first) yield item;
    }
  }
  yield* mapConcurrently(wanted(), READS_AT_ONCE, (item) => entryOf(connection, bulkId, bulk, item));
}

export async function approve(connection: TemporalConnection, id: string, options: { by: string }): Promise<void> {
  onlyFields("approve's options", options, ['by']);
  const by = checkAudit(options).by ?? refuse('by', undefined, "the approver's name");
  const refusalByNow = async (): Promise<Refusal | undefined> => {
    // With no worker this fails within seconds, where an update would hang.
    const progress = await connection.query<BulkProgress>(id, QUERIES.progress);
    const state =
      isOpen(await describe(connection, id)) || progress.state !== 'proposed' ? progress.state : 'cancelled';
    return refusalOfApproval(id, { ...progress, state }, (await requestOfBulk(connection, id)).by, by);
  };
  const refusal = await ofKnownBulk(id, async () => {
    const known = await refusalByNow();
    const answer = known
      ? undefined
      : await unlessGone(sendUpdate<{ refusal?: Refusal }>(connection, id, UPDATES.approve, by));
    // With no answer it has closed meanwhile, and its last state says whether this approval was the one.
    return known ?? (answer ? answer.refusal : refusalByNow());
  });
  if (refusal) throw new DeadLetterError(refusal);
}
