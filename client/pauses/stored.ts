// The pauses of a task queue, as a log of changes.
import { isInForce, type Pause, type PauseChange } from '../../core/format/stored/pauses';
import { FORMAT } from '../../core/format/stored/run';
import { isPlainObject } from '../../core/format/values/stored-value';
import { fairnessKeyOf } from '../../core/operation/input/labels';
import type { ChangeLog } from './change-log';

/** Clocks differ, so a pause that has run out is dropped only after this long. */
const KEPT_AFTER_ITS_END_MS = 3_600_000;

/** An operation's name has no slash. */
export function pauseKeyOf(operation: string, fairnessKey?: string): string {
  return fairnessKey === undefined ? operation : `${operation}/${fairnessKey}`;
}

/** The latest pause of each operation and of each tenant, though it may have run out. */
export function pausesIn(changes: PauseChange[]): Map<string, Pause> {
  const pauses = new Map<string, Pause>();
  for (const { operation, tenant, pause } of changes) {
    const key = pauseKeyOf(operation, fairnessKeyOf(tenant));
    if (pause) pauses.set(key, pause);
    else pauses.delete(key);
  }
  return pauses;
}

export const PAUSES: ChangeLog<PauseChange> = {
  name: 'pauses',
  isChange: (value): value is PauseChange =>
    isPlainObject(value) &&
    value.dogged === FORMAT &&
    typeof value.operation === 'string' &&
    ['string', 'undefined'].includes(typeof value.tenant),
  summaryOf: (changes) =>
    [...pausesIn(changes).values()]
      .filter((pause) => isInForce(pause, Date.now() - KEPT_AFTER_ITS_END_MS))
      .map((pause) => ({ dogged: FORMAT, operation: pause.operation, tenant: pause.tenant, pause })),
};
