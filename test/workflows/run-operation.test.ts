import { failing, operation, serve, unique } from '../support/temporal';

test("a user's own workflow runs an operation as a step", async () => {
  const run = jest.fn(({ id }, { attempt }) => (id === 'bad' || attempt === 1 ? failing()() : 'paid'));
  const op = operation({ run });
  const { client, taskQueue } = await serve([op], {
    workflowsPath: require.resolve('../fixtures/checkout-workflows.js'),
  });
  const checkout = (order) =>
    client.temporal.workflow.execute('checkout', { workflowId: unique('checkout'), taskQueue, args: [op.name, order] });

  expect([await checkout({ id: '1' }), await checkout({ id: '1' })]).toEqual(['paid', 'paid']);
  expect(run).toHaveBeenCalledTimes(2);
  expect(await checkout({ id: 'bad' })).toBe(`exhausted dlq/${op.name}/bad`);
  expect(await checkout({ id: 7 })).toBe('invalid-input undefined');
  expect((await checkout({ id: '1', cents: 5 }).catch(({ cause }) => cause)).type).toBe('KeyConflict');
});
