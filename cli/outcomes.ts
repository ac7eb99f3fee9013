import { portable } from '../client/dead-letters/portable';
import type { KeyOutcome, OutcomeFilter } from '../client/outcomes';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { type Columns, type ExportFlags, exportRows } from './export';
import { labelFlags } from './label-flags';

const COLUMNS: Columns<KeyOutcome> = {
  operation: ({ operation }) => operation,
  key: ({ key }) => key,
  status: ({ status }) => status,
  at: ({ at }) => at,
  subject: ({ subject }) => subject,
  tenant: ({ tenant }) => tenant,
  reason: ({ reason }) => reason,
  errorType: ({ error }) => error?.type,
  errorMessage: ({ error }) => error?.message,
  errorCode: ({ error }) => error?.code,
  errorSubcode: ({ error }) => error?.subcode,
  by: ({ by }) => by,
  approvedBy: ({ approvedBy }) => approvedBy,
  note: ({ note }) => note,
  input: ({ input }) => JSON.stringify(input),
  value: ({ value }) => JSON.stringify(value),
};

async function* asPortable(outcomes: AsyncIterable<KeyOutcome>): AsyncGenerator<KeyOutcome> {
  for await (const outcome of outcomes)
    yield { ...outcome, input: portable(outcome.input), value: portable(outcome.value) };
}

export function run(flags: GlobalFlags & OutcomeFilter & ExportFlags): Promise<void> {
  const { operation, since, until } = flags;
  return withClient(flags, (client) =>
    exportRows(asPortable(client.outcomes({ operation, since, until, ...labelFlags(flags) })), COLUMNS, flags),
  );
}
