import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startConsole } from 'dogged';
import { z } from 'zod';
import { dataConverter } from '../../fixtures/codec';
import { stopAtEnd } from '../../support/cleanup';
import { bridgeFor, readTopic, topicWith } from '../../support/kafka';
import { dogged, scratchFolder } from '../../support/processes';
import { startSteadyTemporal } from '../../support/steady-temporal';
import { failing, operation, parked, serve } from '../../support/temporal';

test("with a codec, no input, result or error is readable in Temporal's store, and the tools still work", async () => {
  const dataDir = scratchFolder();
  const { address } = stopAtEnd(await startSteadyTemporal({ dataDir }));
  const op = operation({
    input: z.object({ id: z.string(), card: z.string() }),
    subject: () => 'HIDDEN subject',
    onOutcome: () => undefined,
    run({ card }, { saveCheckpoint }) {
      saveCheckpoint('HIDDEN checkpoint');
      return card.includes('mended')
        ? 'HIDDEN result'
        : failing('HIDDEN error', { cause: new Error('HIDDEN cause') })();
    },
  });
  const { client, taskQueue, letters } = await serve([op], { address, dataConverter });
  const topic = await topicWith([{ value: '{"id":"visible-key","card":"HIDDEN input"}' }, { value: 'HIDDEN junk' }]);
  await bridgeFor(client, { topic, operation: op });
  await parked(client, 2);
  await readTopic(`${topic}_dlq`, 2);

  const id = `dlq/${op.name}/visible-key`;
  const { url } = stopAtEnd(await startConsole({ client, port: 0 }));
  expect((await (await fetch(`${url}/api/groups?text=HIDDEN+input`)).json()).groups).toMatchObject([
    { message: 'HIDDEN error' },
  ]);
  expect((await (await fetch(`${url}/api/letter?id=${id}`)).json()).input.card).toBe('HIDDEN input');
  const cli = (...args) =>
    dogged([...args, '-c', 'test/fixtures/codec.js', '--address', address, '--task-queue', taskQueue]).ended;
  expect(
    (
      await cli(
        'dlq',
        'redrive',
        '--reason',
        'exhausted',
        '--patch',
        '{"card":"HIDDEN mended"}',
        '--note',
        'HIDDEN note',
        '--yes',
      )
    ).stdout,
  ).toContain('1 succeeded');
  expect((await cli('status', `${op.name}/visible-key`)).stdout).toContain('HIDDEN result');
  expect((await letters.get(id)).state).toBe('resolved');
  expect((await cli('find', 'HIDDEN subject')).stdout).toMatch(/visible-key +resolved/);

  const folder = join(dataDir, 'temporal');
  const store = readdirSync(folder)
    .map((name) => readFileSync(join(folder, name), 'latin1'))
    .join('');
  expect(store.includes('visible-key')).toBe(true);
  // The second to fourth are the word in base64, at each of its three alignments.
  expect(store.match(/.{0,80}(HIDDEN|SElEREVO|hJRERFT|ISURERU).{0,30}/s)?.[0]).toBeUndefined();
});
