// A start that has made inline attempts, and then finds its key taken, gives its record of calls to the key's owner.
import { randomUUID } from 'node:crypto';
import { recordError } from '../../core/format/errors/error-record';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import { rejection } from '../../core/format/progress';
import type { JoinedCalls, Settlement } from '../../core/format/stored/answers';
import { callsOf, callsOfFailure } from '../../core/format/stored/read-calls';
import { QUERIES, SIGNALS } from '../../core/format/stored/run';
import { isInDoubt, underOldKey } from '../../core/life/calls';
import { reasonToParkAgain } from '../../core/life/key';
import { pause } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { readLetter } from '../dead-letters/read';
import { type HeldBy, ownerOf } from '../runs/owner';
import { otherQueueOf, type RunSpec, signalRun, type Started, startRun } from '../runs/runs';

const LOOK_AGAIN_MS = 100;

/** Whether its ending had been decided when the record came. Each query is answered only after the signals before it. */
async function mayHaveMissedIt(connection: TemporalConnection, { is, workflow }: HeldBy): Promise<boolean> {
  const { workflowId } = workflow;
  if (is === 'letter') return (await readLetter(connection, workflowId)).state === 'discarded';
  const settlement = await connection.query<Settlement | undefined>(workflowId, QUERIES.settlement);
  return settlement !== undefined && settlement.status !== 'succeeded';
}

export async function joinCalls(connection: TemporalConnection, spec: RunSpec, started: Started): Promise<void> {
  const { ending, progress = ending?.progress, key = '' } = spec.start;
  if (started.how === 'started' || !progress?.attempts.length || otherQueueOf(connection, started.existing)) return;
  const own = ending && ending.status !== 'succeeded' ? callsOfFailure(ending) : callsOf(progress);
  if (ending?.status === 'succeeded' || own.are === 'refused') return;
  // Other content under one key has the same idempotency key.
  const calls = started.how === 'conflict' ? underOldKey(own, { key }) : own;
  const joined: JoinedCalls = { id: randomUUID(), calls, attempts: progress.attempts };
  for (;;) {
    const owner = await ownerOf(connection, spec.id);
    if (owner.is !== 'nobody') {
      const isSent = await signalRun(connection, owner.workflow, SIGNALS.calls, [joined]);
      // With no worker there, nothing has been decided since.
      if (isSent && !(isInDoubt(own) && (await mayHaveMissedIt(connection, owner).catch(() => false)))) return;
      await pause(LOOK_AGAIN_MS);
      continue;
    }
    if (!isInDoubt(own) || !owner.result || 'outcome' in owner.result) return;
    // Its key has failed and left no open dead letter, so this doubt needs one of its own.
    const error = progress.attempts.at(-1)?.error ?? recordError(new KeyConflictError(spec.id));
    const ending = rejection(reasonToParkAgain(owner.result.failure), error, progress);
    const start = { ...spec.start, progress: undefined, ending };
    if ((await startRun(connection, { ...spec, start, isAgain: true })).how === 'started') return;
  }
}
