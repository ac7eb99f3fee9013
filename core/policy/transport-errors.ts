// How clients of HTTP, databases and gRPC say that a call got no proper answer. They are known by their shape alone.
import { fieldOf } from './error-classes';

export interface TransportFailure {
  /** The call was sent, or may have been, and nothing says that it was undone. */
  mayHaveActed: boolean;
  transient: boolean;
}

/** No connection was made, or the other side rolled the work back. */
const NOT_DONE: TransportFailure = { mayHaveActed: false, transient: true };
/** A bad certificate or address: nothing was sent, and nothing ever will be. */
const HOPELESS: TransportFailure = { mayHaveActed: false, transient: false };
const REPLY_LOST: TransportFailure = { mayHaveActed: true, transient: true };
/** The caller stopped waiting, or could not read the reply. */
const REPLY_UNREAD: TransportFailure = { mayHaveActed: true, transient: false };

function oneOf(...words: string[]): RegExp {
  return new RegExp(`^(${words.join(' ').replaceAll(' ', '|')})$`);
}

const BY_CODE: [RegExp, TransportFailure][] = [
  // Node and undici
  [oneOf('ENOTFOUND EAI_AGAIN EAI_FAIL ECONNREFUSED EADDRNOTAVAIL UND_ERR_CONNECT_TIMEOUT'), NOT_DONE],
  [oneOf('ERR_SOCKET_CONNECTION_TIMEOUT ERR_HTTP2_GOAWAY_SESSION'), NOT_DONE],
  [/CERT|SELF_SIGNED|UNABLE_TO_VERIFY|^ERR_SSL_WRONG_VERSION/, HOPELESS],
  [oneOf('ERR_INVALID_URL UND_ERR_INVALID_ARG UND_ERR_NOT_SUPPORTED'), HOPELESS],
  [oneOf('ECONNRESET ECONNABORTED EPIPE ETIMEDOUT ESOCKETTIMEDOUT EHOSTUNREACH ENETUNREACH ENETRESET'), REPLY_LOST],
  [
    oneOf('ENETDOWN ERR_STREAM_PREMATURE_CLOSE ERR_SOCKET_TIMEOUT HPE_\\w+ ERR_HTTP2_(STREAM|SESSION)_\\w+'),
    REPLY_LOST,
  ],
  [oneOf('UND_ERR_(SOCKET|HEADERS_TIMEOUT|BODY_TIMEOUT|RES_CONTENT_LENGTH_MISMATCH|DESTROYED)'), REPLY_LOST],
  // axios and got
  [oneOf('ERR_NETWORK ERR_READING_RESPONSE_STREAM'), REPLY_LOST],
  [oneOf('ERR_CANCELED ERR_ABORTED ABORT_ERR UND_ERR_ABORTED ERR_BODY_PARSE_FAILURE'), REPLY_UNREAD],
  // SQL states, as PostgreSQL's drivers give them: serialisation, deadlock, locks and refused connections; then lost ones
  [oneOf('40001 40P01 55P03 53300 57P03 08001 08004'), NOT_DONE],
  [oneOf('57P01 57P02 08000 08003 08006 08007 40003'), REPLY_LOST],
  // postgres.js, MySQL, SQLite, SQL Server and Prisma
  [
    oneOf('CONNECT_TIMEOUT ER_LOCK_DEADLOCK ER_LOCK_WAIT_TIMEOUT SQLITE_(BUSY|LOCKED)\\w* P1001 P2024 P2034 P2037'),
    NOT_DONE,
  ],
  [oneOf('ER_CON_COUNT_ERROR ER_TOO_MANY_USER_CONNECTIONS ER_USER_LIMIT_REACHED ER_LOCK_NOWAIT'), NOT_DONE],
  [oneOf('CONNECTION_(CLOSED|ENDED|DESTROYED) PROTOCOL_(CONNECTION_LOST|SEQUENCE_TIMEOUT)'), REPLY_LOST],
  [oneOf('ER_SERVER_SHUTDOWN ER_CONNECTION_KILLED ESOCKET ETIMEOUT P1002 P1008 P1017'), REPLY_LOST],
];

/** By `name`, `type` or the name of the class. */
const BY_NAME: [RegExp, TransportFailure][] = [
  [oneOf('MongoServerSelectionError KnexTimeoutError SequelizeConnectionAcquireTimeoutError'), NOT_DONE],
  [oneOf('TimeoutError request-timeout body-timeout StripeConnectionError APIConnection(Timeout)?Error'), REPLY_LOST],
  [oneOf('MongoNetwork(Timeout)?Error MaxRetriesPerRequestError SocketClosedUnexpectedlyError'), REPLY_LOST],
  [oneOf('AbortError APIUserAbortError invalid-json'), REPLY_UNREAD],
];

/** For errors that have nothing else to go by: those of fetch, pg, mysql2, ioredis and Stripe. */
const BY_MESSAGE: [RegExp, TransportFailure][] = [
  [/^(bad port|unknown scheme)$/, HOPELESS],
  [/^(timeout exceeded when trying to connect|timeout expired)$|due to connection timeout$/, NOT_DONE],
  [/^Stream isn't writeable/, NOT_DONE],
  // This call was never sent. But it is what a ROLLBACK throws after a COMMIT whose reply was lost, and hides that error.
  [/is not queryable$|^Can't add new command when connection is in closed state/, REPLY_LOST],
  [/^(fetch failed|terminated|socket hang up|Premature close)$/, REPLY_LOST],
  [/^(Connection terminated( unexpectedly)?|Query read timeout|Connection is closed\.|Command timed out)$/, REPLY_LOST],
  [/^Invalid JSON received from the Stripe API/, REPLY_UNREAD],
];

const GRPC = { cancelled: 1, deadlineExceeded: 4, internal: 13, unavailable: 14 };
const GRPC_NEVER_CONNECTED = /No connection established|ECONNREFUSED|Name resolution failed|Failed to connect/i;

/** Every failed attempt comes this way, so it makes no list and no function. */
function firstMatch(table: [RegExp, TransportFailure][], ...texts: unknown[]): TransportFailure | undefined {
  for (const row of table) for (const text of texts) if (typeof text === 'string' && row[0].test(text)) return row[1];
  return undefined;
}

function isConnecting(step: unknown): boolean {
  return typeof step === 'string' && /^(connect|getaddrinfo|lookup|secureConnect)$/.test(step);
}

/** The same codes come from a connection that was never made and from one that broke. */
function failedToConnect(error: unknown): boolean {
  return (
    isConnecting(fieldOf(error, 'syscall')) ||
    isConnecting(fieldOf(error, 'event')) ||
    String(fieldOf(error, 'message')).includes('before secure TLS connection was established')
  );
}

function grpcFailure(error: unknown): TransportFailure | undefined {
  const details = fieldOf(error, 'details') ?? fieldOf(error, 'rawMessage');
  if (typeof details !== 'string' || fieldOf(error, 'metadata') === undefined) return undefined;
  const code = fieldOf(error, 'code');
  if (code === GRPC.unavailable) return GRPC_NEVER_CONNECTED.test(details) ? NOT_DONE : REPLY_LOST;
  if (code === GRPC.deadlineExceeded) return REPLY_LOST;
  return code === GRPC.cancelled || code === GRPC.internal ? REPLY_UNREAD : undefined;
}

function mongoFailure(error: unknown): TransportFailure | undefined {
  const labels = fieldOf(error, 'errorLabels');
  if (!Array.isArray(labels)) return undefined;
  if (labels.includes('UnknownTransactionCommitResult') || labels.includes('RetryableWriteError')) return REPLY_LOST;
  return labels.includes('TransientTransactionError') ? NOT_DONE : undefined;
}

/** `response.json()` throws a bare SyntaxError, and only its stack shows that a reply was being read. */
function unreadableReply(error: unknown): TransportFailure | undefined {
  const isSyntaxError = fieldOf(error, 'name') === 'SyntaxError';
  return isSyntaxError && /undici/.test(String(fieldOf(error, 'stack'))) ? REPLY_UNREAD : undefined;
}

/** What this one error says. Its causes are not asked. */
export function transportFailureOf(error: unknown): TransportFailure | undefined {
  if (failedToConnect(error)) return NOT_DONE;
  return (
    grpcFailure(error) ??
    firstMatch(BY_CODE, fieldOf(error, 'code')) ??
    mongoFailure(error) ??
    firstMatch(
      BY_NAME,
      fieldOf(error, 'name'),
      fieldOf(error, 'type'),
      fieldOf(fieldOf(error, 'constructor'), 'name'),
    ) ??
    firstMatch(BY_MESSAGE, fieldOf(error, 'message')) ??
    unreadableReply(error)
  );
}
