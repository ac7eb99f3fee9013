import { READS_AT_ONCE } from '../../client/dead-letters/find';
import { portableLetter, type PortableLetter } from '../../client/dead-letters/portable';
import type { DeadLetterSummary } from '../../client/dead-letters/read';
import { withClient } from '../connection';
import { type Columns, type ExportFlags, exportRows } from '../export';
import { type FilterFlags, filterOf } from './selection';
import { mapConcurrently } from '../../core/runtime/collections';

const COLUMNS: Columns<PortableLetter> = {
  id: ({ id }) => id,
  operation: ({ operation }) => operation,
  key: ({ key }) => key,
  state: ({ state }) => state,
  reason: ({ reason }) => reason,
  errorType: ({ error }) => error.type,
  errorMessage: ({ error }) => error.message,
  group: ({ group }) => group,
  parkedAt: ({ parkedAt }) => parkedAt,
  lastFailedAt: ({ lastFailedAt }) => lastFailedAt,
  attempts: ({ attempts }) => attempts.length,
  topic: ({ source }) => source?.topic,
  partition: ({ source }) => source?.partition,
  offset: ({ source }) => source?.offset,
  input: ({ input }) => JSON.stringify(input),
  rawBase64: ({ raw }) => raw,
  subject: ({ subject }) => subject,
  tenant: ({ tenant }) => tenant,
};

export function run(flags: FilterFlags & ExportFlags): Promise<void> {
  return withClient(flags, ({ deadLetters }) => {
    const whole = async ({ id }: DeadLetterSummary): Promise<PortableLetter> =>
      portableLetter(await deadLetters.get(id));
    return exportRows(mapConcurrently(deadLetters.list(filterOf(flags)), READS_AT_ONCE, whole), COLUMNS, flags);
  });
}
