import { launch, runToEnd } from '../../support/processes';
import { unique } from '../../support/temporal';

async function outputOf(name) {
  const { code, stdout, stderr } = await runToEnd(process.execPath, [`dist/examples/${name}/main.js`, '--once']);
  expect([code, stderr]).toEqual([0, '']);
  return stdout;
}

test.concurrent('ingestion has every event once after an outage, and a bulk patch of its bad rows', async () => {
  expect(await outputOf('ingestion')).toMatch(
    /2000 events from Kafka are saved.*over HTTP gets 202.*holds 2998 events. 3 are parked: CHECK.*mends 3.*holds 3001 events/s,
  );
});

test.concurrent('billing gets through a throttled, failing shop and reads each order once', async () => {
  expect(await outputOf('billing')).toMatch(
    /Pro plan, ACTIVE.*answered 503.*120 read, 120 different.*ThrottledError.*Internal error.*attempt 3: succeeded/s,
  );
});

test.concurrent('fallbacks answers each path with its value or its fallback', async () => {
  const answers = (await outputOf('fallbacks')).match(/^ {2}\{.*/gm).map((line) => JSON.parse(line));
  const results = [
    'Succeeded on attempt 3',
    'Default data',
    expect.objectContaining({ title: 'Metropolis' }),
    { id: '0000', title: 'Default movie', director: 'Unknown', rating: 0 },
    { source: 'the directory', employees: ['employee-1', 'employee-2'] },
    ...['status 503', 'a broken connection', 'an unreadable answer'].map((cause) => ({
      source: `a fallback for ${cause}`,
      employees: [],
    })),
  ];
  expect(answers).toEqual(results.map((result) => ({ success: true, result, error: null })));
});

test.concurrent(
  'nest retries with its injected providers, answers an HttpException, and stops its worker on SIGTERM',
  async () => {
    expect(await runToEnd('npx', ['tsc', '--project', 'examples/nest'])).toMatchObject({ code: 0 });
    const nest = launch(process.execPath, ['dist/examples/nest/main.js'], {
      env: { DOGGED_TASK_QUEUE: unique('queue') },
    });
    await nest.said(/Ctrl-C/);
    const { stdout, stderr } = await nest.end('SIGTERM');
    expect(stdout + stderr).toMatch(
      /^1999 cents: 201 .*"attempt":2,"transaction":"TXN-.*50000 cents: 402 .*the card was declined.*The worker has stopped.\n$/s,
    );
  },
);
