// A run that is given a search attribute which its namespace lacks is stuck, so a worker makes sure of it before it starts.
import type { NativeConnection } from '@temporalio/worker';
import { GRPC, grpcCodeOf, TemporalConnection } from '../client/connection/connection';
import { aboutSubject } from '../client/connection/visibility';
import { messageOf } from '../core/format/errors/error-record';
import { SUBJECT_ATTRIBUTE } from '../core/format/stored/labels';
import type { Operation } from '../core/operation/operation';
import { ConfigurationError } from '../core/policy/check-settings';
import { pause } from '../core/runtime/timers';

/** Temporal's number for the type. */
const KEYWORD = 2;
/** Each of a cluster's servers learns of a new attribute when it next reads the namespace. */
const KNOWN_WITHIN_MS = 60_000;
const LOOK_EVERY_MS = 500;

/** A count needs no admin rights, and works on Temporal Cloud. `undefined`: the server has no visibility to ask. */
async function isRegistered(connection: TemporalConnection): Promise<boolean | undefined> {
  try {
    await connection.call(({ workflow }) => workflow.count(aboutSubject('none')));
    return true;
  } catch (error) {
    if (grpcCodeOf(error) === GRPC.unimplemented) return undefined;
    if (grpcCodeOf(error) === GRPC.invalidArgument) return false;
    throw error;
  }
}

function cannotRegister(
  { settings: { namespace } }: TemporalConnection,
  names: string[],
  cause: unknown,
): ConfigurationError {
  const { name } = SUBJECT_ATTRIBUTE;
  return new ConfigurationError(
    `the subject of ${names.join(', ')} needs the search attribute ${name}, which this worker cannot register (${messageOf(cause)}). ` +
      `Have an admin run: temporal operator search-attribute create --namespace ${namespace} --name ${name} --type Keyword ` +
      `(on Temporal Cloud: tcld namespace search-attributes add --namespace ${namespace} --search-attribute ${name}=Keyword)`,
    { cause },
  );
}

export async function registerSubjects(
  connection: TemporalConnection,
  { operatorService }: NativeConnection,
  operations: Operation[],
): Promise<void> {
  const names = operations.filter(({ definition }) => definition.subject).map(({ name }) => name);
  if (names.length === 0 || (await isRegistered(connection))) return;
  const request = { namespace: connection.settings.namespace, searchAttributes: { [SUBJECT_ATTRIBUTE.name]: KEYWORD } };
  try {
    await operatorService.addSearchAttributes(request);
  } catch (error) {
    // Another worker may have got in first.
    if (grpcCodeOf(error) !== GRPC.alreadyExists && !(await isRegistered(connection)))
      throw cannotRegister(connection, names, error);
  }
  for (
    const untilMs = Date.now() + KNOWN_WITHIN_MS;
    (await isRegistered(connection)) === false;
    await pause(LOOK_EVERY_MS)
  )
    if (Date.now() > untilMs) throw cannotRegister(connection, names, new Error('it is there, and is no Keyword'));
}
