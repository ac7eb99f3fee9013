import { readFileSync } from 'node:fs';
import { simulate } from 'dogged/testing';
import { cellsOf } from '../scenarios/cell';
import { MODES_IN_PROCESS } from '../scenarios/modes';
import { table } from '../scenarios/table';
import { operation, rejectionOf } from '../support/temporal';

const cells = cellsOf(table, MODES_IN_PROCESS);

for (const cell of cells) test.concurrent(`${cell.row.title}: ${cell.mode}`, () => cell.playAndCheck({}));

test('each row runs somewhere', () => {
  const offServers = table.filter(({ onServers }) => onServers?.length === 0);
  expect(offServers.filter((row) => !cells.some((cell) => cell.row === row))).toEqual([]);
});

test('the table names every option of an operation, and every part of its context', async () => {
  const files = ['scenarios/table.ts', 'scenarios/cell.ts', 'integration/scenarios/modes.ts'];
  const text = files.map((name) => readFileSync(`test/${name}`, 'utf8')).join();
  const { message } = await rejectionOf((async () => operation({ misspelt: 1 }))());
  const options = message.split('its fields are ')[1].split(', ');
  const { value: parts } = await simulate(operation({ run: (_order, context) => Object.keys(context) }), { id: '1' });
  expect([...options, ...parts].filter((name) => !new RegExp(`\\b${name}\\b`).test(text))).toEqual([]);
});
