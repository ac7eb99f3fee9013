import { until } from 'dogged/testing';
import { connectionOf } from '../../../dist/client/client';
import { breakersHolding } from '../../../dist/client/pauses/breaker-log';
import { failing, operation, serve } from '../../support/temporal';
import { oneWaitsFor } from '../../support/waits';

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
