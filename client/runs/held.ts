// Puts a value that is too large for its payload into workflows of its own, and reads it back. Neither needs a worker.
import { randomUUID } from 'node:crypto';
import { type Held, HELD_WORKFLOW, LARGEST_PAYLOAD_BYTES } from '../../core/format/stored/held';
import { attributesOf, type Labels } from '../../core/format/stored/labels';
import type { OutcomeNotice } from '../../core/format/stored/outcomes';
import { SIGNALS } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { jsonBytes } from '../../core/format/values/limits';
import { pack, unpack } from '../../core/runtime/pack';
import type { TemporalConnection } from '../connection/connection';
import { ownArgument } from './workflow-events';

const PIECE_LENGTH = 1024 * 1024;

export async function hold<Value>(connection: TemporalConnection, value: Value, labels?: Labels): Promise<Held<Value>> {
  const { taskQueue } = connection.settings;
  const packed = pack(value);
  const ids: string[] = [];
  for (let from = 0; from < packed.length; from += PIECE_LENGTH) {
    const options = { workflowId: `held/${randomUUID()}`, taskQueue, args: [packed.slice(from, from + PIECE_LENGTH)] };
    await connection.call(({ workflow }) =>
      workflow.start(HELD_WORKFLOW, { ...options, typedSearchAttributes: attributesOf(labels) }),
    );
    ids.push(options.workflowId);
  }
  return ids;
}

export async function readHeld<Value>(connection: TemporalConnection, held: Held<Value>): Promise<Value> {
  const pieces = await Promise.all(held.map((id) => ownArgument<string>(connection, id)));
  return unpack<Value>(pieces.join(''));
}

/** It can still be read for the namespace's retention, as by an activity that is done again. Never rejects. */
export async function release(connection: TemporalConnection, held: Held<unknown>): Promise<void> {
  await Promise.allSettled(
    held.map((id) => connection.call(({ workflow }) => workflow.getHandle(id).signal(SIGNALS.release))),
  );
}

/** For a run that begins with its ending, whose value may have no room beside `rest`. */
export async function withValueHeld<Given extends Pick<Start, 'ending' | 'held' | 'labels'>>(
  connection: TemporalConnection,
  given: Given,
  rest?: unknown,
): Promise<Given> {
  const { ending } = given;
  if (ending?.value === undefined || jsonBytes([given, rest]) <= LARGEST_PAYLOAD_BYTES) return given;
  return {
    ...given,
    ending: { ...ending, value: undefined },
    held: await hold(connection, { value: ending.value }, given.labels),
  };
}

export async function wholeNotice(
  connection: TemporalConnection,
  { held, ...notice }: OutcomeNotice,
): Promise<OutcomeNotice> {
  return held ? { ...notice, ...(await readHeld(connection, held)) } : notice;
}
