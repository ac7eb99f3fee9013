// A bulk redrive keeps each Kafka key's order. The client puts the entries in line, and the bulk workflow sends none while
// an earlier one of its line is under way.
import { orderTagOf } from '../../core/dead-letter/key-order';
import type { Change, Letter, Report } from '../../core/format/stored/dead-letter';
import { SIGNALS, type Source } from '../../core/format/stored/run';
import { groupBy } from '../../core/runtime/collections';
import type { TemporalConnection } from '../connection/connection';
import { unlessGone } from '../runs/runs';
import { eventsOf, signalIn } from '../runs/workflow-events';

/** One selected dead letter. With an `index`, it is that event of the shared one that `id` names. */
export interface Selected {
  id: string;
  index?: number;
  seenRedrives: number;
  version?: string;
  change?: Change;
  line?: number;
}

export interface InOrder extends Selected {
  tag: string;
  offset: number;
}

/** Its first report, or after a renewal its argument, is at the start of its history. So no worker is needed. */
export async function sourceOfLetter(connection: TemporalConnection, id: string): Promise<Source | undefined> {
  const [start, next] = (await unlessGone(eventsOf(connection, id, undefined, 2))) ?? [];
  const report = next && signalIn(next) === SIGNALS.park ? next.workflowExecutionSignaledEventAttributes : undefined;
  const payload = start?.workflowExecutionStartedEventAttributes?.input?.payloads?.[0] ?? report?.input?.payloads?.[0];
  return (await connection.decode<Letter | Report>(payload, id))?.original.source;
}

/** `undefined` for one that may run at any time. */
export function inOrder(selected: Selected, source?: Source): InOrder | undefined {
  const tag = orderTagOf(source);
  return tag === undefined ? undefined : { ...selected, tag, offset: Number(source?.offset) };
}

/**
 * Gives them in turns, each of one workflow's entries that have none left before them. So a turn has no two of one line,
 * and the events of a shared dead letter still go many at a time.
 */
export function* turnsOf(all: InOrder[]): Generator<Selected[]> {
  all.sort((a, b) => a.offset - b.offset);
  const successors = new Map<InOrder, InOrder>();
  const firsts: InOrder[] = [];
  for (const [line, ofKey] of [...groupBy(all, ({ tag }) => tag).values()].entries()) {
    for (const [at, each] of ofKey.entries()) {
      const before = ofKey[at - 1];
      if (before) successors.set(before, each);
      else firsts.push(each);
      if (ofKey.length > 1) each.line = line;
    }
  }
  const ready = groupBy(firsts, ({ id }) => id);
  const given = new Set<InOrder>();
  for (const earliest of all) {
    if (given.has(earliest)) continue;
    const turn = ready.get(earliest.id) ?? [];
    ready.delete(earliest.id);
    for (const each of turn) {
      given.add(each);
      const next = successors.get(each);
      if (!next) continue;
      const ofItsWorkflow = ready.get(next.id) ?? [];
      ofItsWorkflow.push(next);
      ready.set(next.id, ofItsWorkflow);
    }
    yield turn;
  }
}
