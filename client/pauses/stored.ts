// The pauses of a task queue, as a log of changes.
import type { Pause, PauseChange } from '../../core/format/stored/pauses';
import { FORMAT } from '../../core/format/stored/run';
import { isPlainObject } from '../../core/format/values/stored-value';
import type { ChangeLog } from './change-log';

/** The latest pause of each operation, though it may have run out. */
export function pausesIn(changes: PauseChange[]): Map<string, Pause> {
  const pauses = new Map<string, Pause>();
  for (const { operation, pause } of changes) {
    if (pause) pauses.set(operation, pause);
    else pauses.delete(operation);
  }
  return pauses;
}

export const PAUSES: ChangeLog<PauseChange> = {
  name: 'pauses',
  isChange: (value): value is PauseChange =>
    isPlainObject(value) && value.dogged === FORMAT && typeof value.operation === 'string',
  summaryOf: (changes) => [...pausesIn(changes)].map(([operation, pause]) => ({ dogged: FORMAT, operation, pause })),
};
