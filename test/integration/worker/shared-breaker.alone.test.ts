import { startConsole } from 'dogged';
import { startTemporal, until } from 'dogged/testing';
import { connectionOf } from '../../../dist/client/client';
import { breakersHolding } from '../../../dist/client/pauses/breaker-log';
import { launchBrowser, openPage, PHONE } from '../../support/browser';
import { stopAtEnd } from '../../support/cleanup';
import { listen } from '../../support/http';
import { launch } from '../../support/processes';
import { clientFor, failing, operation, serve, unique } from '../../support/temporal';
import { keepAsShipped } from '../../support/times';
import { hasPassed, oneWaitsFor, pauseHasTakenHold } from '../../support/waits';

/** As in fleet-member.js. */
const OPEN_FOR_MS = 3000;

beforeAll(() => keepAsShipped('callTimeoutMs'));

/** Only the first process is quick enough to find an outage by itself. */
async function fleetOf(size) {
  const temporal = stopAtEnd(await startTemporal());
  const provider = { calls: [], answer: () => [200] };
  const url = await listen((request, response) => {
    const [status, headers] = provider.answer();
    provider.calls.push({ by: request.url, atMs: Date.now(), status });
    response.writeHead(status, headers).end();
  });
  const env = { NAME: unique('op'), QUEUE: unique('queue'), PROVIDER: url, TEMPORAL: temporal.address };
  const members = Array.from({ length: size }, (_each, index) =>
    launch(process.execPath, [require.resolve('../../fixtures/fleet-member.js')], {
      env: { ...env, EVERY_MS: index === 0 ? 200 : 1200 },
    }),
  );
  const since = (atMs) => provider.calls.filter((call) => call.atMs > atMs);
  const allCall = (atMs = Date.now()) => until(() => new Set(since(atMs).map(({ by }) => by)).size === size);
  await allCall();
  const client = await clientFor({ address: temporal.address, taskQueue: env.QUEUE });
  return {
    provider,
    since,
    allCall,
    client,
    temporal,
    name: env.NAME,
    end: () => Promise.all(members.map(({ end }) => end('SIGKILL'))),
  };
}

test('ten processes stop together for an outage and for a Retry-After, one probes at a time, and a pause stays', async () => {
  const { provider, since, allCall, client, name, end } = await fleetOf(10);
  provider.answer = () => [503];
  const [{ sinceMs: foundMs }] = await until(async () => {
    const holds = await breakersHolding(connectionOf(client));
    return holds.length > 0 && holds;
  });
  await until(() => since(foundMs + 3000).length >= 3);
  // Each probe is at least `openFor` after the last, whichever process makes it.
  const probes = since(foundMs + 3000).map(({ atMs }) => atMs);
  expect(probes.slice(1).filter((atMs, index) => atMs - probes[index] < 2900)).toEqual([]);

  const { url } = stopAtEnd(await startConsole({ client, port: 0 }));
  const { page, hiddenWidth } = await openPage(await launchBrowser(), PHONE);
  await page.goto(url);
  await page.getByText(`held by the breaker "${name}", for an outage, since`).waitFor();
  expect(await hiddenWidth()).toBe(0);
  await page.close();

  await client.pause(name);
  await pauseHasTakenHold();
  provider.answer = () => [200];
  const mendedMs = Date.now();
  await hasPassed(OPEN_FOR_MS + 1000);
  expect(since(mendedMs)).toEqual([]);
  await client.resume(name);
  await allCall();

  provider.answer = () => {
    provider.answer = () => [200];
    return [429, { 'retry-after': '8' }];
  };
  const { atMs: askedMs } = await until(() => provider.calls.find(({ status }) => status === 429));
  await allCall(askedMs + 3000);
  expect(since(askedMs + 3000)[0].atMs - askedMs).toBeGreaterThanOrEqual(7900);
  await end();
});

test('while Temporal is away, a process goes by its own breaker', async () => {
  const { provider, since, temporal, end } = await fleetOf(1);
  await temporal.stop();
  provider.answer = () => [503];
  await until(() => provider.calls.filter(({ status }) => status === 503).length >= 3);
  const downMs = Date.now();
  const gapsSince = (atMs) => since(atMs).map((call, index, calls) => call.atMs - (calls[index - 1]?.atMs ?? atMs));
  // The first long gap is the breaker's. Only probes follow it.
  await until(() => gapsSince(downMs).some((gapMs) => gapMs > OPEN_FOR_MS - 100));
  const openMs = Date.now();
  await until(() => since(openMs).length >= 2);
  expect(gapsSince(openMs)[1]).toBeGreaterThan(OPEN_FOR_MS - 100);
  provider.answer = () => [200];
  const mendedMs = Date.now();
  await until(() => since(mendedMs).length > 10);
  await end();
});

test('runs that a shared breaker holds spend no attempt, and it asks Temporal by the second and not by the attempt', async () => {
  let [isDown, calls] = [true, 0];
  const op = operation({
    retry: { maxAttempts: 1 },
    breaker: { shared: true, minCalls: 1, openFor: 500 },
    run: () => (++calls && isDown ? failing('down')() : 'paid'),
  });
  const { client } = await serve([op]);
  const handles = await Promise.all([...'abcdef'].map((id) => client.start(op, { id })));
  await oneWaitsFor(client, op, /breaker/).then(() => until(() => calls > handles.length));
  isDown = false;
  expect((await Promise.all(handles.map((handle) => handle.result()))).map(({ value }) => value)).toEqual(
    Array(6).fill('paid'),
  );

  await until(async () => (await breakersHolding(connectionOf(client))).length === 0);
  const describe = jest.spyOn(client.temporal.workflowService, 'describeWorkflowExecution');
  const beganMs = Date.now();
  for (let index = 0; index < 500; index++) await client.execute(op, { id: `more-${index}` }, { inline: 1 });
  const asked = describe.mock.calls.filter(([{ execution }]) => execution.workflowId.startsWith('dogged.breakers/'));
  expect(asked.length).toBeLessThanOrEqual(1 + Math.ceil((Date.now() - beganMs) / 1000));
});
