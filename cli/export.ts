// Writes rows as JSON Lines or CSV, to a file or to standard output.
import { createWriteStream } from 'node:fs';
import { realpath, rename, rm, stat } from 'node:fs/promises';
import { pipeline } from 'node:stream/promises';
import { safe } from './terminal';

export interface ExportFlags {
  format: 'jsonl' | 'csv';
  output?: string;
}

export type Columns<Row> = Record<string, (row: Row) => string | number | null | undefined>;

/** A spreadsheet runs a cell that begins like a formula, quoted or not, unless an apostrophe comes first. */
function cell(value: string | number | null | undefined): string {
  const text = safe(String(value ?? ''));
  return `"${(/^\s*[=+\-@＝＋－＠]/.test(text) ? `'${text}` : text).replaceAll('"', '""')}"`;
}

async function* lines<Row>(
  rows: AsyncIterable<Row>,
  columns: Columns<Row>,
  { format, output }: ExportFlags,
): AsyncGenerator<string> {
  const csv = format === 'csv';
  // Excel reads a file as UTF-8 only if it has the mark.
  if (csv) yield `${output ? '\ufeff' : ''}${Object.keys(columns).join(',')}\r\n`;
  for await (const row of rows) {
    const cells = (): string[] => Object.values(columns).map((read) => cell(read(row)));
    yield csv ? `${cells().join(',')}\r\n` : `${safe(JSON.stringify(row))}\n`;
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

export function exportRows<Row>(rows: AsyncIterable<Row>, columns: Columns<Row>, flags: ExportFlags): Promise<void> {
  const text = lines(rows, columns, flags);
  return flags.output ? writeWhole(flags.output, text) : pipeline(text, process.stdout, { end: false });
}
