import { startConsole } from 'dogged';
import { until } from 'dogged/testing';
import { connectionOf } from '../../../dist/client/client';
import { breakersHolding } from '../../../dist/client/pauses/breaker-log';
import { launchBrowser, openPage, PHONE } from '../../support/browser';
import { stopAtEnd } from '../../support/cleanup';
import { listen } from '../../support/http';
import { launch } from '../../support/processes';
import { startSteadyTemporal } from '../../support/steady-temporal';
import { clientFor, unique } from '../../support/temporal';
import { keepAsShipped } from '../../support/times';
import { hasPassed, pauseHasTakenHold } from '../../support/waits';

/** As in fleet-member.js. */
const OPEN_FOR_MS = 3000;

beforeAll(() => keepAsShipped('callTimeoutMs'));

/** Only the first process is quick enough to find an outage by itself. */
async function fleetOf(size) {
  const temporal = stopAtEnd(await startSteadyTemporal());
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

test.concurrent(
  'ten processes stop together for an outage and for a Retry-After, one probes at a time, and a pause stays',
  async () => {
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
  },
);

test.concurrent('while Temporal is away, a process goes by its own breaker', async () => {
  const { provider, since, temporal, end } = await fleetOf(1);
  await temporal.stop();
  provider.answer = () => [503];
  await until(() => provider.calls.filter(({ status }) => status === 503).length >= 3);
  const downMs = Date.now();
  const gapsSince = (atMs) => since(atMs).map((call, index, calls) => call.atMs - (calls[index - 1]?.atMs ?? atMs));
  // One long gap may be a stall, but two in a row are the breaker's. Only probes follow them.
  const isLong = (gapMs) => gapMs > OPEN_FOR_MS - 100;
  await until(() => gapsSince(downMs).some((gapMs, index, gapsMs) => isLong(gapMs) && isLong(gapsMs[index - 1])));
  const openMs = Date.now();
  await until(() => since(openMs).length >= 2);
  expect(gapsSince(openMs)[1]).toBeGreaterThan(OPEN_FOR_MS - 100);
  provider.answer = () => [200];
  const mendedMs = Date.now();
  await until(() => since(mendedMs).length > 10);
  await end();
});
