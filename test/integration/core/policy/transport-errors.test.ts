import { createServer, connect as connectTo } from 'node:net';
import * as grpc from '@grpc/grpc-js';
import { isTransient } from 'dogged';
import { freePort, until } from 'dogged/testing';
import Redis from 'ioredis';
import mysql from 'mysql2';
import pg from 'pg';
import { hintsOf } from '../../../../dist/core/policy/hints';
import { atEnd } from '../../../support/cleanup';
import { startPostgres } from '../../../support/postgres';
import { rejectionOf } from '../../../support/temporal';

const meaningOf = (error) => [hintsOf(error).outcome, isTransient(error)];
const [LOST, NOT_DONE, FINAL] = [
  ['unknown', true],
  [undefined, true],
  [undefined, false],
];
const ignore = () => undefined;

async function tcpServer(onConnection) {
  const server = createServer((socket) => onConnection(socket.on('error', ignore)));
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  atEnd(() => void server.close());
  return server.address().port;
}

describe('PostgreSQL', () => {
  let options;
  const session = async (more = {}) => {
    const client = new pg.Client({ ...options, ...more }).on('error', ignore);
    await client.connect();
    atEnd(() => client.end());
    return client;
  };
  beforeAll(async () => {
    options = await startPostgres();
    await (
      await session()
    ).query('CREATE TABLE accounts (id int PRIMARY KEY, cents int); INSERT INTO accounts VALUES (1, 0), (2, 0)');
  });

  test('a connection that is lost in mid-statement is unknown, and the statement has indeed acted', async () => {
    const port = await tcpServer((socket) => {
      const upstream = socket.pipe(connectTo(options.port, '127.0.0.1'));
      upstream.on('data', (reply) => (reply.includes('INSERT') ? (socket.end(), upstream.end()) : socket.write(reply)));
    });
    expect(meaningOf(await rejectionOf((await session({ port })).query('INSERT INTO accounts VALUES (3, 0)')))).toEqual(
      LOST,
    );
    expect((await (await session()).query('SELECT 1 FROM accounts WHERE id = 3')).rowCount).toBe(1);
  });

  test('a ROLLBACK that fails after the reply to COMMIT was lost does not hide that doubt', async () => {
    const port = await tcpServer((socket) => {
      const upstream = socket.pipe(connectTo(options.port, '127.0.0.1'));
      upstream.on('data', (reply) => (reply.includes('COMMIT') ? (socket.end(), upstream.end()) : socket.write(reply)));
    });
    const client = await session({ port });
    await client.query('BEGIN; INSERT INTO accounts VALUES (4, 0)');
    const error = await rejectionOf(client.query('COMMIT').catch(() => client.query('ROLLBACK')));
    expect([error.message, ...meaningOf(error)]).toEqual([expect.stringContaining('not queryable'), ...LOST]);
  });

  test('too many connections, and a lock that is not available, pass and did nothing', async () => {
    const [holder, other] = [await session(), await session()];
    await holder.query('CREATE ROLE crowded LOGIN CONNECTION LIMIT 0');
    expect(meaningOf(await rejectionOf(session({ user: 'crowded' })))).toEqual(NOT_DONE);
    await holder.query('BEGIN; LOCK accounts');
    expect(meaningOf(await rejectionOf(other.query('BEGIN; LOCK accounts NOWAIT')))).toEqual(NOT_DONE);
    await holder.query('ROLLBACK');
  });

  test('a shutdown of the backend passes; a refused connection did nothing; a broken constraint is final', async () => {
    expect(
      meaningOf(await rejectionOf((await session()).query('SELECT pg_terminate_backend(pg_backend_pid())'))),
    ).toEqual(LOST);
    expect(meaningOf(await rejectionOf(session({ port: await freePort() })))).toEqual(NOT_DONE);
    expect(meaningOf(await rejectionOf((await session()).query('INSERT INTO accounts VALUES (1, 0)')))).toEqual(FINAL);
  });

  test('a serialisation failure and a deadlock pass, and did nothing', async () => {
    const [first, second] = [await session(), await session()];
    const touch = (client, id) => client.query('UPDATE accounts SET cents = cents + 1 WHERE id = $1', [id]);
    await first.query('BEGIN ISOLATION LEVEL SERIALIZABLE; SELECT * FROM accounts');
    await touch(second, 1);
    expect(meaningOf(await rejectionOf(touch(first, 1)))).toEqual(NOT_DONE);
    await Promise.all([first.query('ROLLBACK; BEGIN'), second.query('BEGIN')]);
    await Promise.all([touch(first, 1), touch(second, 2)]);
    expect(meaningOf(await rejectionOf(Promise.all([touch(first, 2), touch(second, 1)])))).toEqual(NOT_DONE);
  });
});

test("mysql2's lost connection is unknown", async () => {
  const port = await freePort();
  const server = mysql.createServer();
  server.on('connection', (peer) => {
    peer.on('error', ignore).on('query', () => peer.stream.end());
    peer.serverHandshake({
      protocolVersion: 10,
      serverVersion: '8.0',
      connectionId: 1,
      statusFlags: 2,
      characterSet: 8,
      capabilityFlags: 0xffffff ^ 0x820,
      authCallback: (_login, done) => (done(null), (peer.sequenceId = 0)),
    });
  });
  server.listen(port, '127.0.0.1');
  atEnd(() => void server.close());
  const connection = mysql.createConnection({ host: '127.0.0.1', port }).on('error', ignore);
  expect(await rejectionOf(connection.promise().query('UPDATE accounts SET cents = 1')).then(meaningOf)).toEqual(LOST);
});

test("ioredis's lost connection is unknown", async () => {
  const port = await tcpServer((socket) =>
    socket.on('data', (text) => (/incr/i.test(text) ? socket.end() : undefined)),
  );
  const redis = new Redis(port, '127.0.0.1', { retryStrategy: null, enableReadyCheck: false, disableClientInfo: true });
  await until(() => redis.status === 'ready');
  expect(meaningOf(await rejectionOf(redis.incr('cents')))).toEqual(LOST);
});

test("gRPC's deadline is unknown, a server that is not there did nothing, and a refusal is final", async () => {
  const same = (bytes) => bytes;
  const server = new grpc.Server();
  server.register('/bank/Slow', ignore, same, same, 'unary');
  server.register('/bank/No', (_call, reply) => reply({ code: grpc.status.INVALID_ARGUMENT }), same, same, 'unary');
  const port = await new Promise((resolve) =>
    server.bindAsync('127.0.0.1:0', grpc.ServerCredentials.createInsecure(), (_error, bound) => resolve(bound)),
  );
  atEnd(() => server.forceShutdown());
  const call = (at, path, waitMs) => {
    const client = new grpc.Client(`127.0.0.1:${at}`, grpc.credentials.createInsecure(), {
      'grpc.enable_http_proxy': 0,
    });
    return new Promise((resolve) =>
      client.makeUnaryRequest(path, same, same, Buffer.alloc(0), { deadline: Date.now() + waitMs }, resolve),
    ).finally(() => client.close());
  };
  const errors = await Promise.all([
    call(port, '/bank/Slow', 1000),
    call(await freePort(), '/bank/Slow', 30_000),
    call(port, '/bank/No', 30_000),
  ]);
  expect(errors.map(meaningOf)).toEqual([LOST, NOT_DONE, FINAL]);
});
