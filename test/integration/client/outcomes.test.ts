import { startMonitor } from 'dogged';
import { until } from 'dogged/testing';
import { stopAtEnd } from '../../support/cleanup';
import { dogged } from '../../support/processes';
import { failing, gate, operation, serve } from '../../support/temporal';

test.concurrent(
  'a failing onOutcome delays no caller, shows in doctor and a metric, and outlives its worker',
  async () => {
    const [state, ids] = [{ up: false }, []];
    const op = operation({ onOutcome: ({ id }) => (ids.push(id), state.up ? told.open() : failing()()) });
    const told = gate();
    const { client, worker, taskQueue } = await serve([op]);
    const { url } = stopAtEnd(await startMonitor({ worker, port: 0 }));
    await client.execute(op, { id: 'a' });
    await until(async () =>
      /warn +Outcomes .*\/a,/.test((await dogged(['doctor', '--task-queue', taskQueue]).ended).stdout),
    );
    expect(await (await fetch(`${url}/metrics`)).text()).toContain(
      `dogged_outcome_calls_total{operation="${op.name}",result="failed"}`,
    );
    await worker.stop();
    state.up = true;
    await serve([op], { taskQueue });
    await told.opened;
    expect(new Set(ids).size).toBe(1);
  },
);
