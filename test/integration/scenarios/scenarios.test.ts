import { readFileSync } from 'node:fs';
import { simulate } from 'dogged/testing';
import { operation, rejectionOf, serve } from '../../support/temporal';
import { Cell } from './cell';
import { MODES } from './modes';
import { table } from './table';

const cells = table.flatMap((row) =>
  Object.keys(MODES).flatMap((mode) => (row.notIn?.includes(mode) ? [] : new Cell(row, mode))),
);
let serving;

function appFor({ row, op }) {
  if (row.firstWorkerIsKilled) return serve([op]);
  serving ??= serve(cells.map((cell) => cell.op));
  return serving;
}

/** Timers on the server and in a worker need not agree to the millisecond. */
const EARLY_MS = 25;

async function playAndCheck(cell) {
  const { row, mode } = cell;
  const expected = { ...row.expected, ...(row.except?.modes.includes(mode) && row.except.expected) };
  expect(await cell.play(await appFor(cell), expected)).toEqual(expected);
  await row.check?.(cell);
  if (mode === 'simulate' || row.waitsAreCutShort) return;
  const gapsMs = cell.seen.slice(1).map(({ atMs }, index) => atMs - cell.seen[index].atMs);
  expect(gapsMs.filter((gapMs, index) => gapMs < expected.waits[index] - EARLY_MS)).toEqual([]);
}

for (const cell of cells) test.concurrent(`${cell.row.title}: ${cell.mode}`, () => playAndCheck(cell), 400_000);

test('the table names every option of an operation, and every part of its context', async () => {
  const text = ['table.ts', 'cell.ts', 'modes.ts'].map((name) => readFileSync(`${__dirname}/${name}`, 'utf8')).join();
  const { message } = await rejectionOf((async () => operation({ misspelt: 1 }))());
  const options = message.split('its fields are ')[1].split(', ');
  const { value: parts } = await simulate(operation({ run: (_order, context) => Object.keys(context) }), { id: '1' });
  expect([...options, ...parts].filter((name) => !new RegExp(`\\b${name}\\b`).test(text))).toEqual([]);
});
