import { readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { freePort, until } from 'dogged/testing';
import { parse } from 'yaml';
import { listen } from '../../support/http';
import { dogged, isRunning, runToEnd, scratchFolder, serverPid } from '../../support/processes';

const env = { TEMPORAL_ADDRESS: '', KAFKA_BROKERS: '' };

test('a port that is taken gives way to a free one', async () => {
  const taken = Number(new URL(await listen()).port);
  expect(await freePort(taken)).not.toBe(taken);
});

test('with no source for Temporal, the message says what to install', async () => {
  const bare = { ...env, PATH: '', JAVA_HOME: '', DOGGED_OFFLINE: '1', DOGGED_CACHE: scratchFolder() };
  expect(await dogged(['dev'], { cwd: scratchFolder(), env: bare }).ended).toMatchObject({
    code: 5,
    stderr: expect.stringMatching(/Could not get temporal.*install Python with pip, or set TEMPORAL_ADDRESS/),
  });
});

test("Temporal's own command is used from the PATH, with nothing in the cache", async () => {
  const [PATH, DOGGED_CACHE] = [scratchFolder(), scratchFolder()];
  symlinkSync(process.env.TEST_TEMPORAL_CLI, join(PATH, 'temporal'));
  const dev = dogged(['dev', '--no-kafka'], { cwd: scratchFolder(), env: { ...env, PATH, DOGGED_CACHE } });
  await dev.said(/Ctrl-C/);
  expect([(await dev.end('SIGINT')).code, readdirSync(DOGGED_CACHE)]).toEqual([0, []]);
});

test('without redis-server, the benchmark says what to install', async () => {
  expect(await runToEnd(process.execPath, ['dist/bench/main.js', 'inline'], { env: { PATH: '' } })).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^The benchmark needs redis-server.*apt-get install redis-server.*\n$/),
  });
});

test('a server has its data folder to itself, and does not outlive even a parent that is killed', async () => {
  const cwd = scratchFolder();
  const dev = dogged(['dev', '--no-kafka'], { cwd, env });
  const [uiUrl] = await dev.said(/http:\S+/);
  expect((await fetch(uiUrl)).status).toBe(200);
  expect((await dogged(['dev', '--no-kafka'], { cwd, env }).ended).stderr).toContain('is already using');
  const server = serverPid(join(cwd, '.dogged'), 'temporal');
  expect(isRunning(server)).toBe(true);
  await dev.end('SIGKILL');
  await until(() => !isRunning(server));
});

test('the Compose file pins its images, publishes only on loopback, and checks the health of what stays up', () => {
  const services = Object.values(parse(readFileSync('docker-compose.yml', 'utf8'), { merge: true }).services);
  const images = services.flatMap(
    ({ image, build }) => image ?? readFileSync(build.dockerfile, 'utf8').match(/^FROM \S+/gm),
  );
  expect(images.filter((image) => !/:\d+\.\d+/.test(image))).toEqual([]);
  expect(services.flatMap(({ ports = [] }) => ports).filter((port) => !port.startsWith('127.0.0.1:'))).toEqual([]);
  expect(services.filter(({ healthcheck, restart }) => restart !== 'no' && !healthcheck)).toEqual([]);
});

test('where a program can be neither found nor fetched, the tests stop at once and name the command', async () => {
  const script = "require('./test/support/programs').fetchPrograms().catch(({ message }) => console.log(message))";
  const { stdout } = await runToEnd(process.execPath, ['-e', script], { env: { PATH: '', CHROMIUM: '' } });
  expect(stdout).toMatch(/need java, .*kcat, promtool, chromium.*sudo apt-get install .*kcat prometheus chromium/);
});
