// Starts a run, and says what has come of it where its key already has one.
import { recordError } from '../../core/format/errors/error-record';
import { KeyConflictError } from '../../core/format/errors/public-errors';
import { rejection } from '../../core/format/progress';
import { FORMAT } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { conflictIdOf, fingerprintOnQueue } from '../../core/runtime/ids';
import { TemporalConnection } from '../connection/connection';
import { erasedConflict, isErased } from '../runs/marks';
import { otherQueueOf, type RunSpec, type Started, startRun } from '../runs/runs';
import { hasTaken, isBecoming } from './replace';
import { takeOver } from './take-over';

/** Like `startRun`, but a start that names a replacement replaces the run that it meets, or is in conflict with it. */
export async function startOrReplace(connection: TemporalConnection, spec: RunSpec): Promise<Started> {
  const [id] = spec.start.replacements ?? [];
  if (id !== undefined && spec.start.unlessDone) return takeOver(connection, spec, id);
  const started = await startRun(connection, spec);
  if (started.how === 'started' || otherQueueOf(connection, started.existing) || isErased(started.existing))
    return started;
  const { how, existing } = started;
  const isItsRun =
    id === undefined
      ? how === 'joined' || (await isBecoming(connection, existing, spec))
      : await hasTaken(connection, existing, spec, id);
  return { how: isItsRun ? 'joined' : 'conflict', existing };
}

type Refused = Pick<Exclude<Started, { how: 'started' }>, 'existing' | 'why'>;

export function conflictOf(
  connection: TemporalConnection,
  { id, start }: RunSpec,
  { existing, why }: Refused,
): KeyConflictError {
  if (isErased(existing)) return erasedConflict(id);
  const heldOn = otherQueueOf(connection, existing);
  const tooLate = why
    ? `${id} cannot be taken over: ${why}`
    : `${id} has begun its attempts or has ended, so it can no longer be replaced; use another key, or replace: 'unless-done'`;
  return new KeyConflictError(id, heldOn, start.replacements && !heldOn ? tooLate : undefined);
}

/** For a start that nobody waits for: a run that only parks it beside the one that has its key, on this task queue. */
export function conflictSpecOf(connection: TemporalConnection, spec: RunSpec, refused: Refused): RunSpec {
  const { id, start } = spec;
  const [fingerprint = ''] = spec.memo.fingerprints;
  const variant = otherQueueOf(connection, refused.existing)
    ? fingerprintOnQueue(fingerprint, connection.settings.taskQueue)
    : fingerprint;
  const ending = rejection(
    'conflict',
    recordError(conflictOf(connection, spec, refused)),
    start.progress ?? start.ending?.progress,
  );
  const { key = id.slice(spec.name.length + 1), keyGiven, source, pinned, labels } = start;
  const parked: Start = { dogged: FORMAT, key, keyGiven, variant, pinned, labels, source, conflictsWith: id, ending };
  return {
    ...spec,
    id: conflictIdOf(id, variant),
    start: parked,
    startAtMs: undefined,
    memo: { ...spec.memo, keyOpen: undefined },
  };
}
