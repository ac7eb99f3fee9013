import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { connect, startWorker } from 'dogged';
import { certificate } from '../../support/certificate';
import { dogged, scratchFile, scratchFolder } from '../../support/processes';
import { clientFor, operation, rejectionOf, serve, unique } from '../../support/temporal';
import { grpcProxy } from '../../support/throttle';
import { asShipped } from '../../support/times';
import { waitsFor } from '../../support/waits';

const address = process.env.TEMPORAL_ADDRESS;
const refusalsOf = (options) =>
  Promise.all(
    [asShipped(() => connect(options)), startWorker({ ...options, operations: [operation()] })].map(rejectionOf),
  );
const refusal = (words) => ({ name: 'ConfigurationError', message: expect.stringMatching(words) });

/** As Temporal Cloud has it: TLS, with a client certificate that it knows. */
async function mutualTls() {
  const [server, known] = await Promise.all(['temporal.test', 'shop'].map(certificate));
  const tls = { key: server.key, cert: server.cert, ca: known.cert, requestCert: true, rejectUnauthorized: true };
  return { ...(await grpcProxy(address, { tls })), server, known };
}

describe("Temporal's configuration file", () => {
  const pause = (env, ...flags) =>
    dogged(['pause', 'charge', '--task-queue', unique('queue'), ...flags], { env: { TEMPORAL_ADDRESS: '', ...env } })
      .ended;
  const profiles = `[profile.default]\naddress = "${address}"\n[profile.live]\naddress = "${address}"\nnamespace = "payments"\n`;

  test.concurrent(
    'gives the profile that is named, or the default one; the environment and flags win over it',
    async () => {
      const home = scratchFolder();
      mkdirSync(join(home, 'temporalio'));
      writeFileSync(join(home, 'temporalio', 'temporal.toml'), `\ufeff${profiles.replaceAll('\n', '\r\n')}`);
      const env = { XDG_CONFIG_HOME: home, TEMPORAL_PROFILE: 'live' };
      expect(await pause(env)).toMatchObject({ code: 2, stderr: expect.stringContaining('no namespace "payments"') });
      expect(await pause({ ...env, TEMPORAL_PROFILE: '' })).toMatchObject({ code: 0 });
      expect(await pause({ ...env, TEMPORAL_NAMESPACE: 'default' })).toMatchObject({ code: 0 });
      expect(await pause(env, '--namespace', 'default')).toMatchObject({ code: 0 });
    },
  );

  test.concurrent.each([
    ['a profile that it has not got', profiles, 'lvie', /"lvie", which is no profile.*default, live/],
    ['a broken line, and quotes none', '[profile.default]\napi_key = "secret\n', '', /cannot be used.*line 2$/m],
    ['a value of the wrong type', '[profile.default]\nnamespace = 7\n', '', /profile\.default\.namespace/],
    ['a file that is not there', undefined, '', /Cannot read/],
  ])('refuses %s', async (_name, text, profile, words) => {
    const path = text ? scratchFile('temporal.toml', text) : join(scratchFolder(), 'absent.toml');
    const { code, stderr } = await pause({ TEMPORAL_CONFIG_FILE: path, TEMPORAL_PROFILE: profile });
    expect([code, stderr]).toEqual([2, expect.stringMatching(words)]);
    expect(stderr).not.toContain('secret');
  });

  test.concurrent('gives certificates and headers', async () => {
    const { address: secured, server, known } = await mutualTls();
    const text = `[profile.default]\naddress = "${secured}"\n[profile.default.tls]\nserver_name = "temporal.test"
server_ca_cert_path = "${server.paths.cert}"\nclient_cert_path = "${known.paths.cert}"\nclient_key_path = "${known.paths.key}"\n`;
    expect(await pause({ TEMPORAL_CONFIG_FILE: scratchFile('temporal.toml', text) })).toMatchObject({ code: 0 });
    const seen = new Set();
    const plain = await grpcProxy(address, { refusalOf: (_method, headers) => void seen.add(headers['x-our-team']) });
    const headers = `[profile.default]\naddress = "${plain.address}"\n[profile.default.grpc_meta]\nX_Our_Team = "pay"\n`;
    await pause({ TEMPORAL_CONFIG_FILE: scratchFile('temporal.toml', headers) });
    expect([...seen]).toEqual(['pay']);
  });

  test.concurrent("does not bring the default profile's login for another server to a local one", async () => {
    const cloud = '[profile.default]\naddress = "temporal.invalid:7233"\nnamespace = "live"\napi_key = "secret"\n';
    const env = { TEMPORAL_CONFIG_FILE: scratchFile('temporal.toml', cloud) };
    expect(await pause(env, '--address', address)).toMatchObject({ code: 0 });
  });
});

test.concurrent.each([7, 16])(
  'an API key that is refused with the code %i is named, at the start and later',
  async (code) => {
    let isRevoked = false;
    const no = { 'grpc-status': code, 'grpc-message': 'Request unauthorized.' };
    const proxy = await grpcProxy(address, { refusalOf: () => isRevoked && no });
    const options = { address: proxy.address, apiKey: 'key', tls: false };
    const client = await clientFor(options);
    isRevoked = true;
    const errors = [await rejectionOf(client.start(operation(), { id: '1' })), ...(await refusalsOf(options))];
    for (const error of errors) expect(error).toMatchObject(refusal(/refused the API key.*unauthorized/s));
  },
);

test.concurrent('so is a client certificate that is refused, and a server that is not trusted', async () => {
  const [{ address: secured, server }, stranger] = await Promise.all([mutualTls(), certificate('stranger')]);
  const trusting = { serverNameOverride: 'temporal.test', serverRootCACertificate: server.cert };
  const clientCertPair = { crt: stranger.cert, key: stranger.key };
  const cases = [
    [{ ...trusting, clientCertPair }, /refused the client certificate/],
    [trusting, /refused the client certificate/],
    [true, /TLS to Temporal.*self-signed/],
  ];
  await Promise.all(
    cases.map(async ([tls, words]) => {
      expect(await refusalsOf({ address: secured, tls })).toMatchObject([refusal(words), refusal(words)]);
    }),
  );
});

async function serverOfVersion(version) {
  // The answer's first field, with its length.
  const GetSystemInfo = Buffer.from([0x0a, version.length, ...Buffer.from(version)]);
  return { address: (await grpcProxy(address, { answers: { GetSystemInfo } })).address };
}

test.concurrent('a server that is too old is refused at the start', async () => {
  const tooOld = refusal(/is version 1\.9.*needs 1\.27 or later/);
  expect(await refusalsOf(await serverOfVersion('1.9.2'))).toMatchObject([tooOld, tooOld]);
});

test.concurrent('where a start delay would outlast a replacement, the workflow waits by itself', async () => {
  const op = operation({ run: ({ cents }) => cents });
  const { taskQueue } = await serve([op]);
  const client = await clientFor({ taskQueue, ...(await serverOfVersion('1.31.7')) });
  const { id } = await client.start(op, { id: 'a', cents: 1 }, { delay: '1h' });
  await waitsFor(client, id, /start/);
  const { startTime, executionTime } = await client.temporal.workflow.getHandle(id).describe();
  expect(executionTime).toEqual(startTime);
  expect((await client.execute(op, { id: 'a', cents: 2 }, { replace: true })).value).toBe(2);
});

test.concurrent('a history of over 4 MB is read', async () => {
  const op = operation({
    retry: { maxAttempts: 9, delay: '1h' },
    run: (_order, { pending }) => pending({ timeout: '1h' }),
  });
  const { client } = await serve([op]);
  const { id } = await client.start(op, { id: 'a' });
  const handle = client.temporal.workflow.getHandle(id);
  await Promise.all([1, 2, 3, 4, 5].map(() => handle.signal('note', 'x'.repeat(1_000_000))));
  expect(JSON.stringify(await handle.fetchHistory()).length).toBeGreaterThan(5_000_000);
  expect(await client.history(op, 'a')).toMatchObject({ key: 'a' });
});
