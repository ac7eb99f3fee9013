import { connectionOf } from '../client/client';
import { portable } from '../client/dead-letters/portable';
import { findKey } from '../client/history/find-key';
import type { KeyEvent, KeyHistory } from '../client/history/types';
import { formatMs } from '../core/policy/duration';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { EXIT } from './exit';
import { complain, facts, say, sayJson, table } from './terminal';
import { resultInWords, differenceLines } from './words';

function detailsOf({ attempt, waitMs, difference, reason, other, forced, by, note }: KeyEvent): string {
  const parts = [
    attempt && `${attempt.attempt}: ${resultInWords(attempt)}`,
    waitMs !== undefined && formatMs(waitMs),
    other && `${other.id}, ${other.state}`,
    reason,
    ...differenceLines(difference).map((line) => line.trim()),
    forced && 'forced',
    by && `by ${by}`,
    note,
  ];
  return parts.filter(Boolean).join('; ');
}

function linesOf({ id, state, value, waitingFor, deadLetterId, parentId, missing, url, events }: KeyHistory): string[] {
  return [
    ...facts({
      Run: id,
      State: state,
      'Waiting for': waitingFor,
      Value: JSON.stringify(value),
      'Dead letter': deadLetterId,
      'Step of': parentId,
      Missing: missing,
      History: url,
    }),
    '',
    ...table(events.map((event) => [event.at, event.type, detailsOf(event)])),
    '',
  ];
}

export async function run(flags: GlobalFlags, first: string, second?: string): Promise<number> {
  const [key, operation] = second === undefined ? [first] : [second, first];
  const { histories, whyNone } = await withClient(flags, (client) => findKey(connectionOf(client), key, operation));
  if (whyNone) {
    complain(`Nothing has the key ${key}. ${whyNone}`);
    return EXIT.notFound;
  }
  const shown = histories.map((history) => ({ ...history, value: portable(history.value) }));
  if (flags.json) sayJson(operation === undefined ? shown : shown[0]);
  else say(...shown.flatMap(linesOf));
  return EXIT.ok;
}
