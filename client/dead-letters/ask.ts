// Asks one dead letter, single or shared, to make a change or to say what one would do.
import { WorkflowNotFoundError } from '@temporalio/client';
import { DeadLetterError } from '../../core/format/errors/public-errors';
import type {
  ActionRequest,
  ActionResult,
  DeadLetterState,
  LeftAlone,
  Letter,
  Preview,
} from '../../core/format/stored/dead-letter';
import { UPDATES } from '../../core/format/stored/run';
import { SEPARATE_UPDATE } from '../../core/format/stored/shared';
import { placeOfEvent } from '../../core/format/stored/shared-marks';
import { encode } from '../../core/format/values/stored-value';
import { isClosed, refusalIfStale, refusalIfTaken, refusalIn, refusalInState } from '../../core/life/letter';
import { TemporalConnection } from '../connection/connection';
import { changeFor, includedBy, type RedriveOptions, requestOf, type VersionOption } from './change-request';
import { readLetter, readOwnLetter, readSharedLetter, redrivesEnded } from './read';
import { sendUpdate } from './send-update';

export type Asked = RedriveOptions &
  VersionOption &
  Pick<ActionRequest, 'isAutomatic' | 'include' | 'bulkId'> & { value?: unknown };

function refusedAs(id: string, state: DeadLetterState): DeadLetterError {
  return new DeadLetterError(
    refusalInState(id, state) ?? { code: 'stale', message: `${id} has been parked anew; look at it again` },
  );
}

async function askShared<Result>(
  connection: TemporalConnection,
  sharedId: string,
  update: string,
  argument: unknown,
): Promise<Result> {
  // Its letters were read with no worker. This fails within seconds where there is none, while an update would hang.
  await connection.query(sharedId, '__temporal_workflow_metadata');
  return sendUpdate<Result>(connection, sharedId, update, argument);
}

/** Gives an event of a shared dead letter a workflow of its own, to be asked like any other. */
export async function separate(connection: TemporalConnection, id: string): Promise<void> {
  const { sharedId = '', index } = placeOfEvent(id) ?? {};
  const state = await askShared<DeadLetterState | 'separated'>(connection, sharedId, SEPARATE_UPDATE, index).catch(
    (error: unknown) => {
      // It has closed meanwhile, as it does when its last event leaves it.
      if (error instanceof WorkflowNotFoundError) return 'separated' as const;
      throw error;
    },
  );
  if (state !== 'separated') throw refusedAs(id, state);
}

/** A preview leaves an event of a shared dead letter where it is. */
async function sendToEvent<Result>(
  connection: TemporalConnection,
  id: string,
  update: string,
  request: ActionRequest,
): Promise<Result> {
  const { sharedId = '', index } = placeOfEvent(id) ?? {};
  if (update === UPDATES.preview)
    return askShared(connection, sharedId, update, {
      ...request,
      events: [{ index, seenRedrives: request.seenRedrives }],
    });
  await separate(connection, id);
  return sendUpdate(connection, id, update, request);
}

interface Seen {
  letter: Letter;
  isShared: boolean;
}

/** The read comes first: it fails within seconds where no worker runs, while an update would hang. */
async function readAsSeen(connection: TemporalConnection, id: string, version?: string): Promise<Seen> {
  const shared = await readSharedLetter(connection, id);
  const letter = shared ?? (await readOwnLetter(connection, id));
  const refusal = isClosed(letter) ? refusalIfTaken(id, letter) : refusalIfStale(id, letter, { version });
  if (refusal) throw new DeadLetterError(refusal);
  return { letter, isShared: shared !== undefined };
}

async function send<Result>(
  connection: TemporalConnection,
  update: string,
  id: string,
  request: ActionRequest,
  { letter, isShared }: Seen,
): Promise<Result> {
  // One that is under way may have failed by the time this request arrives, and must not be followed by a second.
  const asSeen = { ...request, seenRedrives: redrivesEnded(letter) };
  try {
    return await (isShared ? sendToEvent : sendUpdate)<Result>(connection, id, update, asSeen);
  } catch (error) {
    if (!(error instanceof WorkflowNotFoundError)) throw error;
    // It closed meanwhile. If it was terminated, this says so.
    throw refusedAs(id, (await readLetter(connection, id)).state);
  }
}

async function ask<Result>(
  connection: TemporalConnection,
  update: string,
  id: string,
  action: ActionRequest['action'],
  options: Asked,
): Promise<{ result: Result } & Pick<Preview, 'patchedBefore' | 'alreadyApplied'>> {
  const request = {
    ...requestOf(action, options),
    value: encode(options.value, 'the value'),
    isAutomatic: options.isAutomatic,
    include: options.include,
    bulkId: options.bulkId,
    version: options.version,
  };
  const seen = await readAsSeen(connection, id, options.version);
  const { change, alreadyApplied } = await changeFor(connection, id, seen.letter, options);
  const result = await send<Result>(connection, update, id, { ...request, change }, seen);
  return { result, alreadyApplied, patchedBefore: seen.letter.patch && true };
}

/** Throws the refusal, if that is the answer. */
export async function act<Result extends ActionResult>(
  connection: TemporalConnection,
  id: string,
  action: ActionRequest['action'],
  options: Asked,
): Promise<Result> {
  const { result } = await ask<Result>(connection, UPDATES.act, id, action, options);
  const refusal = refusalIn(id, { action }, result);
  if (refusal) throw new DeadLetterError(refusal);
  return result;
}

/** A refusal is an answer here. */
async function asPreview(asking: Promise<Preview>, { mayBeGone = false } = {}): Promise<Preview> {
  try {
    return await asking;
  } catch (error) {
    if (!(error instanceof DeadLetterError) || (error.code === 'not-found' && !mayBeGone)) throw error;
    return { difference: [], refusal: { code: error.code, message: error.message } };
  }
}

export function preview(
  connection: TemporalConnection,
  id: string,
  options: Asked,
  action: ActionRequest['action'] = 'redrive',
): Promise<Preview> {
  const asking = ask<Preview>(connection, UPDATES.preview, id, action, options);
  return asPreview(asking.then(({ result, ...facts }) => ({ ...result, ...facts })));
}

/** For a request that is stored, and is sent just as it is. */
export function previewRequest(connection: TemporalConnection, id: string, request: ActionRequest): Promise<Preview> {
  const asking = async (): Promise<Preview> =>
    send(connection, UPDATES.preview, id, request, await readAsSeen(connection, id, request.version));
  return asPreview(asking(), { mayBeGone: true });
}

/** As a bulk redrive would ask, so an entry that it would leave alone is refused, with `leftAloneAs`. */
export function previewInBulk(
  connection: TemporalConnection,
  id: string,
  options: RedriveOptions & { include?: readonly LeftAlone[] },
): Promise<Preview> {
  return preview(connection, id, { ...options, include: includedBy(options), bulkId: 'a dry run' });
}
