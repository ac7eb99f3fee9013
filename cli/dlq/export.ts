import { createWriteStream } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import type { DoggedClient } from '../../client/client';
import { READS_AT_ONCE } from '../../client/dead-letters/find';
import { portableLetter, type PortableLetter } from '../../client/dead-letters/portable';
import { withClient } from '../connection';
import { safe } from '../terminal';
import { type FilterFlags, filterOf } from './selection';
import { mapConcurrently } from '../../core/runtime/collections';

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

/** An earlier export stays as it is unless this one is whole. A device or a pipe cannot be swapped, and is written to. */
async function writeWhole(path: string, text: AsyncIterable<string>): Promise<void> {
  const existing = await stat(path).catch(() => undefined);
  if (existing && !existing.isFile()) return pipeline(text, createWriteStream(path));
  const target = existing ? await realpath(path) : path;
  const part = `${target}.${process.pid}.part`;
  try {
    await pipeline(text, createWriteStream(part, { mode: existing?.mode }));
    await rename(part, target);
  } finally {
    await rm(part, { force: true });
  }
}

export function run(flags: Flags): Promise<void> {
  return withClient(flags, (client) =>
    flags.output
      ? writeWhole(flags.output, lines(client, flags))
      : pipeline(lines(client, flags), process.stdout, { end: false }),
  );
}
