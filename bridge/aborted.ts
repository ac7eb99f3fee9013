export interface FetchedRecord {
  offset: string;
  key: Buffer | null;
  isControlRecord: boolean;
  batchContext?: { producerId: string; inTransaction: boolean };
}

export interface FetchedPartition {
  messages: FetchedRecord[];
  abortedTransactions?: { producerId: string; firstOffset: string }[];
}

/**
 * Marks the records of aborted transactions as control records, which kafkajs then skips. Its own filter lets some
 * through: it takes any key of four zero bytes for the abort marker, and expects the list to be sorted.
 */
export function hideAborted(partition: FetchedPartition): void {
  if (!partition.abortedTransactions?.length) return;
  const ahead = partition.abortedTransactions
    .map(({ producerId, firstOffset }) => ({ producerId, first: BigInt(firstOffset) }))
    .sort((a, b) => (a.first < b.first ? -1 : 1));
  const aborting = new Set<string>();
  for (const record of partition.messages) {
    while (ahead[0] && ahead[0].first <= BigInt(record.offset)) aborting.add(ahead.shift()?.producerId ?? '');
    const { producerId = '', inTransaction = false } = record.batchContext ?? {};
    if (!record.isControlRecord) record.isControlRecord = inTransaction && aborting.has(producerId);
    else if (record.key?.length === 4 && record.key.readInt16BE(2) === 0) aborting.delete(producerId);
  }
  partition.abortedTransactions = [];
}
