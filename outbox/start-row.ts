// Makes one row durable in Temporal: as its run, or as a dead letter. Safe to repeat.
import { z } from 'zod';
import { GRPC, grpcCodeOf, TemporalConnection } from '../client/connection/connection';
import { startRun, type RunSpec } from '../client/runs/runs';
import { conflictSpecOf, startOrReplace } from '../client/starts/start-or-replace';
import { messageOf } from '../core/format/errors/error-record';
import { rejection } from '../core/format/progress';
import { FORMAT, type RunMemo } from '../core/format/stored/run';
import type { Start } from '../core/format/stored/start';
import { clip, LIMITS } from '../core/format/values/limits';
import { isPlainObject } from '../core/format/values/stored-value';
import { checkName, isName } from '../core/operation/operation';
import { digest, runIdOf } from '../core/runtime/ids';
import { plainTextOf } from './row-text';
import type { Row } from './table';

const Spec = z.object({
  id: z.string(),
  name: z.string(),
  input: z.unknown().optional(),
  start: z.custom<Start>((start) => isPlainObject(start) && start.dogged === FORMAT),
  memo: z.custom<RunMemo>((memo) => isPlainObject(memo) && Array.isArray(memo.fingerprints)),
  startAtMs: z.number().optional(),
  isUnparsed: z.boolean().optional(),
});

/** The dead letter has the row's text as its input, so that a person can mend it. */
async function parkUnreadable(connection: TemporalConnection, row: Row, error: unknown): Promise<void> {
  const name = isName(row.operation) ? row.operation : 'outbox';
  const key = `outbox-${row.id}-${digest(row.start, 12)}`;
  const ending = rejection('invalid-input', {
    type: 'InvalidInputError',
    message: `its row in the outbox cannot be started: ${messageOf(error)}`,
  });
  const input = clip(row.start, LIMITS.valueBytes / 4);
  await startRun(connection, {
    id: runIdOf(name, key),
    name,
    input,
    start: { dogged: FORMAT, key, ending },
    memo: { fingerprints: [] },
  });
}

export async function startRow(connection: TemporalConnection, stored: Row): Promise<void> {
  // A codec that fails is no fault of the row's, so that rejects, and the row stays.
  const row = { ...stored, start: await plainTextOf(connection, stored) };
  let spec: RunSpec;
  try {
    const read = Spec.parse(JSON.parse(row.start));
    spec = { ...read, name: checkName(read.name), input: read.input };
    if (spec.memo.keyOpen) spec.start.parksConflict = true;
  } catch (error) {
    return parkUnreadable(connection, row, error);
  }
  const started = await startOrReplace(connection, spec).catch((error: unknown) =>
    grpcCodeOf(error) === GRPC.invalidArgument ? parkUnreadable(connection, row, error) : Promise.reject(error),
  );
  if (started?.how === 'conflict') await startRun(connection, conflictSpecOf(connection, spec, started));
}
