import { cellsOf } from '../../scenarios/cell';
import { table } from '../../scenarios/table';
import { serve } from '../../support/temporal';
import { MODES } from './modes';

const cells = cellsOf(table, MODES, ({ onServers }, mode) => onServers?.includes(mode) ?? true);
let serving;

function appFor({ row, op }) {
  if (row.firstWorkerIsKilled) return serve([op]);
  serving ??= serve(cells.map((cell) => cell.op));
  return serving;
}

for (const cell of cells)
  test.concurrent(`${cell.row.title}: ${cell.mode}`, async () => cell.playAndCheck(await appFor(cell)), 400_000);
