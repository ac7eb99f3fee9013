import { connectionOf } from '../client/client';
import { findKey } from '../client/history/find-key';
import type { KeyEvent } from '../client/history/types';
import { portableHistory, type Story, underWorkflows } from '../client/history/under-workflows';
import { UNPATCHED } from '../core/format/stored/dead-letter';
import { formatMs } from '../core/policy/duration';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { EXIT } from './exit';
import { complain, facts, say, sayJson, table } from './terminal';
import { differenceLines, resultInWords, subjectLines, waitFacts } from './words';

function detailsOf({
  type,
  attempt,
  waitMs,
  difference,
  reason,
  other,
  forced,
  unpatched,
  by,
  approvedBy,
  note,
}: KeyEvent): string {
  const parts = [
    attempt && `${attempt.attempt}: ${resultInWords(attempt)}`,
    type === 'calling' && 'an attempt is under way',
    waitMs !== undefined && formatMs(waitMs),
    other && `${other.id}, ${other.state}`,
    reason,
    ...differenceLines(difference).map((line) => line.trim()),
    forced && 'forced',
    by && `by ${by}`,
    approvedBy && `approved by ${approvedBy}`,
    note,
    unpatched && UNPATCHED,
  ];
  return parts.filter(Boolean).join('; ');
}

function factsOf(story: Story): string[] {
  const { id, isWorkflow, state, inDoubt, value, deadLetterId, movedTo, movedFrom, missing, url, stuckUndos } = story;
  return facts({
    [isWorkflow ? 'Workflow' : 'Run']: id,
    State: inDoubt ? `${state}, in doubt` : state,
    'NOT UNDONE': stuckUndos.map((undo) => `an undo is ${undo.state}: ${undo.deadLetterId ?? undo.id}`).join('; '),
    ...waitFacts(story),
    Value: JSON.stringify(value),
    'Dead letter': deadLetterId,
    'Moved to the key': movedTo,
    'Moved from the key': movedFrom,
    Missing: missing,
    History: url,
  });
}

function linesOf(story: Story): string[] {
  const { events, parts, parentId } = story;
  const lines = table(events.map((event) => [event.at, event.type, detailsOf(event)]));
  const withParts = events.flatMap((event, index) => {
    const isFirstToName = events.find(({ other }) => other?.id === event.other?.id) === event;
    const part = isFirstToName ? parts.find(({ id }) => id === event.other?.id) : undefined;
    const under = part ? linesOf(part).map((line) => line && `    ${line}`) : [];
    return [lines[index] ?? '', ...under];
  });
  return [...factsOf(story), ...(parentId ? [`A step of ${parentId}`] : []), '', ...withParts, ''];
}

export async function run(flags: GlobalFlags, first: string, second?: string): Promise<number> {
  const [key, operation] = second === undefined ? [first] : [second, first];
  const { histories, ofSubject, whyNone } = await withClient(flags, (client) =>
    findKey(connectionOf(client), key, operation),
  );
  if (whyNone) {
    complain(`Nothing has the key ${key}. ${whyNone}`);
    return EXIT.notFound;
  }
  const shown = histories.map(portableHistory);
  if (flags.json) sayJson(operation === undefined ? shown : shown[0]);
  else
    say(
      ...(ofSubject.length > 0 ? [...subjectLines(ofSubject), ''] : []),
      ...underWorkflows(histories).flatMap(linesOf),
    );
  return EXIT.ok;
}
