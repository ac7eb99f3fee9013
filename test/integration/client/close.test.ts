import { runToEnd } from '../../support/processes';
import { unique } from '../../support/temporal';

test.concurrent.each([
  ['a client', 'const client = await connect(options), close = client.close;'],
  ['a worker', 'const { client, stop: close } = await startWorker({ ...options, operations: [] });'],
])('closing %s while a result is awaited rejects that wait, and the process exits by itself', async (_what, open) => {
  const script = `
    import { connect, startWorker } from 'dogged';
    const options = { taskQueue: '${unique('queue')}' };
    ${open}
    const { id, result } = await client.start('absent', {});
    const waiting = result().catch((error) => console.log(error.message));
    await client.temporal.workflow.getHandle(id).describe();
    await Promise.all([close(), waiting]);`;
  expect(await runToEnd(process.execPath, ['--input-type=module', '-e', script])).toEqual({
    code: 0,
    stdout: 'the client was closed while it waited; the run goes on\n',
    stderr: '',
  });
});
