import { createWriteStream } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { mapConcurrently } from '../../client/map-concurrently';
import type { DoggedClient } from '../../client/client';
import { READS_AT_ONCE } from '../../client/dead-letters/find';
import { portableLetter, type PortableLetter } from '../../client/dead-letters/portable';
import { withClient } from '../connection';
import { safe } from '../terminal';
import { type FilterFlags, filterOf } from './selection';

type Flags = FilterFlags & { format: 'jsonl' | 'csv'; output?: string };

const COLUMNS: Record<string, (letter: PortableLetter) => string | number | null | undefined> = {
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
};

/** A spreadsheet runs a cell that begins like a formula, quoted or not, unless an apostrophe comes first. */
function cell(value: string | number | null | undefined): string {
  const text = safe(String(value ?? ''));
  return `"${(/^\s*[=+\-@＝＋－＠]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
}

async function* lines(client: DoggedClient, flags: Flags): AsyncGenerator<string> {
  const csv = flags.format === 'csv';
  // Excel reads a file as UTF-8 only if it has the mark.
  if (csv) yield `${flags.output ? '\ufeff' : ''}${Object.keys(COLUMNS).join(',')}\r\n`;
  for await (const whole of mapConcurrently(client.deadLetters.list(filterOf(flags)), READS_AT_ONCE, ({ id }) =>
    client.deadLetters.get(id),
  )) {
    const letter = portableLetter(whole);
    yield csv
      ? `${Object.values(COLUMNS)
          .map((read) => cell(read(letter)))
          .join(',')}\r\n`
      : `${safe(JSON.stringify(letter))}\n`;
  }
}

export function run(flags: Flags): Promise<void> {
  return withClient(flags, (client) =>
    flags.output
      ? pipeline(lines(client, flags), createWriteStream(flags.output))
      : pipeline(lines(client, flags), process.stdout, { end: false }),
  );
}
