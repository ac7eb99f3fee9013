// The runs beside the culprit must be handed back within its head start, which a worker that is starved of CPU misses.
import { supervised } from '../../support/supervised';
import { clientFor, unique } from '../../support/temporal';

test('a run that ends its worker is parked, and the runs beside it are not', async () => {
  const [name, taskQueue] = [unique('op'), unique('queue')];
  const client = await clientFor({ taskQueue });
  const runs = await Promise.all(
    [5, 6, 7, 8, 9].map((index) => client.start(name, { id: `e${index}` }, { key: `e${index}` })),
  );
  let results;
  void Promise.allSettled(runs.map((run) => run.result())).then((settled) => (results = settled));
  await supervised('worker', { OPERATION: name, DOGGED_TASK_QUEUE: taskQueue }, () => results);
  expect(results.map(({ value, reason }) => value?.status ?? reason.reason)).toEqual([
    'succeeded',
    'succeeded',
    'exhausted',
    'succeeded',
    'succeeded',
  ]);
});
