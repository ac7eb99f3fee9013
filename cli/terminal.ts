// Output for people and programs. Users' text stays text: nothing in it can move the cursor or reorder a line.
import { createInterface } from 'node:readline/promises';
import { ConfigurationError } from '../core/policy/check-settings';

const UNSAFE = /[\p{Cc}\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;

function escaped(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

export function safe(text: string): string {
  return text.replace(UNSAFE, escaped);
}

export function say(...lines: string[]): void {
  process.stdout.write(lines.map((line) => `${safe(line)}\n`).join(''));
}

export function complain(text: string): void {
  process.stderr.write(
    text
      .split('\n')
      .map((line) => `${safe(line)}\n`)
      .join(''),
  );
}

/** The escapes are JSON's own, so a program reads back the exact text. */
export function sayJson(value: unknown): void {
  say(...JSON.stringify(value, null, 2).split('\n'));
}

export function table(rows: (string | number)[][]): string[] {
  const cells = rows.map((row) => row.map((cell) => safe(String(cell))));
  const widths = (cells[0] ?? []).map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]?.length ?? 0), 0),
  );
  return cells.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widths[column] ?? 0))
      .join('  ')
      .trimEnd(),
  );
}

/** A table of the labels that have a value. */
export function facts(labelled: Record<string, string | undefined | false>): string[] {
  return table(Object.entries(labelled).flatMap(([label, value]) => (value ? [[label, value]] : [])));
}

export function counted(count: number, thing: string): string {
  return `${count.toLocaleString('en')} ${thing}${count === 1 ? '' : 's'}`;
}

export function bar(share: number, width: number): string {
  return '█'.repeat(Math.round(share * width)).padEnd(width, '░');
}

export async function isAgreed(question: string, { yes }: { yes?: boolean }): Promise<boolean> {
  if (yes) return true;
  if (!process.stdin.isTTY) throw new ConfigurationError(`${question} There is no terminal to ask on; add --yes`);
  const reader = createInterface({ input: process.stdin, output: process.stderr });
  const answer = await reader.question(`${safe(question)} [y/N] `).catch(() => '');
  reader.close();
  return /^y(es)?$/i.test(answer.trim());
}
