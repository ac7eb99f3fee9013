// What is checked of Temporal as a client or a worker starts, and what is said where it cannot be used.
import { connect, type ConnectionOptions } from 'node:tls';
import { messageOf } from '../../core/format/errors/error-record';
import { ConfigurationError } from '../../core/policy/check-settings';
import { fieldOf } from '../../core/policy/error-classes';
import {
  GRPC,
  grpcCodeOf,
  isRefusedLogin,
  refusedLogin,
  type TemporalConnection,
  TemporalUnreachableError,
} from './connection';
import { isOlderThan, versionOf } from './server-version';
import type { Settings } from './settings';

const HANDSHAKE_WITHIN_MS = 2000;
/** The oldest that the tests have passed on. On 1.25 every list is empty. */
const OLDEST_SERVER = '1.27';
/** The native connection gives gRPC's status only as text. */
const REFUSED_IN_WORDS = /Unauthenticated|PermissionDenied|valid authentication credentials|does not have permission/;

/** gRPC reports any failure to connect as a missed deadline, so a handshake of our own finds what TLS has against it. */
function tlsProblemOf({ address, tls }: Settings['server']): Promise<Error | undefined> {
  if (!tls) return Promise.resolve(undefined);
  const given = typeof tls === 'object' ? tls : {};
  const bytes = (pem?: Uint8Array): Buffer | undefined => pem && Buffer.from(pem);
  const [, host, port = '7233'] = /^\[?(.*?)\]?(?::(\d+))?$/.exec(address) ?? [];
  const options: ConnectionOptions = {
    host,
    port: Number(port),
    servername: given.serverNameOverride,
    ca: bytes(given.serverRootCACertificate),
    cert: bytes(given.clientCertPair?.crt),
    key: bytes(given.clientCertPair?.key),
    ALPNProtocols: ['h2'],
    timeout: HANDSHAKE_WITHIN_MS,
  };
  return new Promise<Error | undefined>((resolve) => {
    const socket = connect(options);
    let hasShaken = false;
    let isAccepted = false;
    socket
      .on('secureConnect', () => {
        hasShaken = true;
      })
      // In TLS 1.3 a server refuses the client's certificate only after the handshake, with an alert or by hanging up.
      .on('end', () =>
        resolve(hasShaken && !isAccepted ? new Error('the server hung up after the handshake') : undefined),
      )
      .on('data', () => {
        isAccepted = true;
        socket.destroy();
      })
      .on('error', (error: Error) => resolve(hasShaken || !fieldOf(error, 'syscall') ? error : undefined))
      .on('close', () => resolve(undefined))
      .on('timeout', () => socket.destroy());
  }).catch((error: unknown) => error as Error);
}

/** The error for a connection that has failed. */
export async function whyNotConnected(settings: Settings, error: unknown): Promise<Error> {
  const { server } = settings;
  if (isRefusedLogin(error) || REFUSED_IN_WORDS.test(messageOf(error))) return refusedLogin(settings, error);
  const problem = await tlsProblemOf(server);
  // A connection that is dropped in mid-handshake may be a proxy's, with no server behind it yet.
  if (!problem || /before secure TLS/.test(problem.message))
    return new TemporalUnreachableError(server.address, problem ?? error);
  const reason = String(fieldOf(problem, 'reason') ?? problem.message);
  const isOurCertificate = /alert|hung up|ECONNRESET/.test(reason);
  return new ConfigurationError(
    isOurCertificate
      ? `Temporal at ${server.address} refused the client certificate, or the lack of one (${reason}); check TEMPORAL_TLS_CLIENT_CERT_* and TEMPORAL_TLS_CLIENT_KEY_*`
      : `TLS to Temporal at ${server.address} failed (${reason}); check TEMPORAL_TLS and TEMPORAL_TLS_*`,
    { cause: problem },
  );
}

/** Other failures pass: a key may be allowed to start runs but not to describe the namespace. */
async function checkNamespace(connection: TemporalConnection): Promise<void> {
  const { namespace, server } = connection.settings;
  await connection
    .call((temporal) => temporal.workflowService.describeNamespace({ namespace }))
    .catch((error: unknown) => {
      if (grpcCodeOf(error) === GRPC.unauthenticated) throw error;
      if (grpcCodeOf(error) !== GRPC.notFound) return;
      throw new ConfigurationError(
        `Temporal at ${server.address} has no namespace "${namespace}"; set TEMPORAL_NAMESPACE, or create it with ` +
          '"temporal operator namespace create"',
      );
    });
}

async function checkVersion(connection: TemporalConnection): Promise<void> {
  if (!(await isOlderThan(connection, OLDEST_SERVER))) return;
  throw new ConfigurationError(
    `Temporal at ${connection.settings.server.address} is version ${await versionOf(connection)}; Dogged needs ${OLDEST_SERVER} or later`,
  );
}

export async function checkServer(connection: TemporalConnection): Promise<void> {
  await Promise.all([checkNamespace(connection), checkVersion(connection)]);
}
