import { startWorker } from 'dogged';
import { startServers } from 'dogged/testing';
import express, { type Request, type RequestHandler } from 'express';
import { listen } from '../listen';
import { runExample } from '../run';
import retry from './retry.json';
import { Employees, Movies, Simple } from './services';
import { startUpstream } from './upstream';

const TOUR = [
  'simple-retry',
  'simple-recovery',
  'movies/1',
  'movies/2',
  ...['payments', 'busy', 'cut-off', 'garbled'].map((team) => `employees/${team}`),
];

function answer(work: (request: Request<{ id: string }>) => Promise<unknown>): RequestHandler<{ id: string }> {
  return (request, response) =>
    work(request).then(
      (result) => response.json({ success: true, result, error: null }),
      (error: Error) => response.status(500).json({ success: false, result: null, error: error.message }),
    );
}

runExample(async (keep) => {
  const { address } = keep(await startServers({ kafka: false }));
  const upstream = keep(await startUpstream());
  const [simple, movies, employees] = [new Simple(), new Movies(upstream.url), new Employees(upstream.url)];
  keep(await startWorker({ address, taskQueue: 'fallbacks', operations: [simple, movies, employees], retry }));

  const app = express();
  app.get(
    '/api/v1/simple-retry',
    answer(() => simple.retry()),
  );
  app.get(
    '/api/v1/simple-recovery',
    answer(() => simple.recovery()),
  );
  app.get(
    '/api/v1/movies/:id',
    answer(({ params }) => movies.find(params.id)),
  );
  app.get(
    '/api/v1/employees/:id',
    answer(({ params }) => employees.list(params.id)),
  );
  const { url } = keep(await listen(app, 3001));

  for (const path of TOUR) {
    const startedMs = Date.now();
    const body = await (await fetch(`${url}/api/v1/${path}`)).text();
    console.log(`GET ${url}/api/v1/${path} (${((Date.now() - startedMs) / 1000).toFixed(1)} s)\n  ${body}`);
  }
});
