// What the pages must name and show, so that nobody has to go to the command line for it.
import { until } from 'dogged/testing';
import { atADesk, CHECKOUTS, LOST_REPLY } from '../../support/desk';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import { attemptsMade, failing, park, parked, rejectionOf, unique } from '../../support/temporal';

const EXACT_TIME = '\\d{4}-\\d\\d-\\d\\d \\d\\d:\\d\\d:\\d\\d \\w+';

atADesk(
  'a list filters by reason, and a bulk change includes what it would leave alone',
  () => ({
    fields: { run: ({ id, cents }) => (cents ? 'paid' : failing('down', id === 'lost' ? LOST_REPLY : {})()) },
    options: { workflowsPath: CHECKOUTS },
  }),
  async ({ page, open, reads, press, tick, sign, sees, parkAll, client, taskQueue, op }) => {
    await parkAll(['plain', 'cancelled', 'lost']);
    await client.cancel(`${op.name}/cancelled`);
    const args = [op.name, { id: 'step' }];
    await client.temporal.workflow.execute('checkout', { workflowId: unique('checkout'), taskQueue, args });
    await Promise.all([parked(client, 4), parked(client, 1, { reason: 'cancelled' })]);
    await open('letters');
    await page.getByLabel('Reason').focus();
    for (const count of [3, 0, 1]) {
      await page.keyboard.press('ArrowDown');
      await page.getByRole('heading', { name: new RegExp(`^${count} dead letter`) }).waitFor();
    }
    await press('Redrive all');
    await sees('Tried 1 of 1: 1 would run');
    await tick('someone has cancelled');
    await sees('Tried 1 of 1: 0 would run');

    await open('letters', { inDoubt: 'false' });
    await press('Redrive all');
    await page.getByLabel('A merge patch').fill('{"cents":5}');
    await reads(/1 would run.*1 left alone as parent-ended: step.*1 left alone as cancelled: cancelled/s, 'dialog');
    await tick('someone has cancelled');
    await tick('steps of workflows');
    await sees('Tried 3 of 3: 3 would run');
    await sign();
    await press('Redrive 3 dead letters');
    await reads(/\bdone\s+3 succeeded.*Includes\s+cancelled, parent-ended/s);

    await parked(client, 1);
    await open('letters');
    await press('Discard all');
    await press('Discard 1 dead letter');
    await reads(/nothing done\s+0 discarded.*1 was left alone, since an attempt may have acted/s);
    await open('letters');
    await press('Discard all');
    await tick('stay in doubt');
    await press('Discard 1 dead letter');
    await sees('1 discarded');
  },
);

atADesk(
  'a bulk page names its operation, filter, patch and keys, says that its table is cut, and is not green when all failed',
  () => ({}),
  async ({ page, open, reads, shoot, cli, client, letters, op }) => {
    const topic = await topicWith(events(60, (index) => ({ id: `order-${index}` })));
    await bridgeFor(client, { topic, operation: op, batch: { size: 60 } });
    const entries = await parked(client, 60);
    const options = { patch: { cents: 0 }, stopAfterFailures: 0, perSecond: 100, by: 'on-call' };
    const bulk = await letters.redriveAll({ operation: op.name, text: 'order' }, options);
    await open('bulk', { id: bulk.id });
    await reads(/failed\s+0 succeeded\s+60 failed/);
    await reads(
      new RegExp(
        `Operations\\s+${op.name}\\s+Filter\\s+operation: ${op.name}\\s+text: order\\s+Patch\\s+\\{"cents":0\\}`,
      ),
    );
    await reads(/Only 50 are named here, and 10 more are not/);
    await shoot('console-bulk-failed');
    expect(await page.locator('.badge').getAttribute('class')).toBe('badge bad');
    expect(await page.locator('tbody a').allTextContents()).toEqual(
      new Array(50).fill(expect.stringMatching(/^order-\d+$/)),
    );
    expect((await cli('dlq', 'bulk', bulk.id)).stdout).toMatch(/^order-\d+ \(dlq.*And 10 more.*\nFailed: 0 succeeded/s);

    // These were seen before that redrive, and one has been discarded, which the workflow knows by its mark alone.
    await (await letters.discardAll(await parked(client, 1, { text: 'order-59' }))).result();
    const late = await letters.discardAll(entries.filter(({ key }) => key === 'order-59'));
    await open('bulk', { id: late.id });
    await reads(/nothing done.*its entries were named.*order-59/s);
    await open('bulks');
    await page.getByRole('row', { name: new RegExp(`Redrive of 60 dead letters ${op.name}.* failed`) }).waitFor();
    await shoot('console-bulks');
  },
);

atADesk(
  'times are exact and long waits in days, the story of a long key opens, and a cancelled run is not called failed',
  () => ({ fields: { retry: { delay: '3d', maxDelay: '3d' }, deadLetter: false } }),
  async ({ page, open, reads, cli, client, op }) => {
    const key = 'é'.repeat(100);
    const { id, result } = await client.start(op, { id: key });
    await attemptsMade(client, id, 1);
    await open('run', { id });
    await page.getByRole('link', { name: 'The whole story of its key' }).press('Enter');
    await reads(new RegExp(`The key ${key}.*Started · [^·]*${EXACT_TIME}.*Wait of 3 d`, 's'));

    await client.cancel(id);
    await rejectionOf(result());
    expect(await reads(/\ncancelled\n.*Cancelled/s)).not.toMatch(/failed/i);
    await open('run', { id });
    expect(await reads(/\ncancelled\n/)).not.toMatch(/failed/i);
    for (const command of ['status', 'history']) expect((await cli(command, id)).stdout).toMatch(/State +cancelled\n/);
  },
);

atADesk(
  'a resolved entry has its value, and a key that a patch has moved links to the new one, and back',
  () => ({}),
  async ({ page, open, reads, cli, client, letters, op }) => {
    const id = await park(client, op, { id: 'mistyped' });
    await letters.redrive(id, { patch: { id: 'right', cents: 5 } });
    await open('letter', { id });
    await reads(/Its value\s+"paid".*Key\s+right, to which a patch has moved it from mistyped/s);
    expect((await cli('dlq', 'show', id)).stdout).toMatch(/Key +right, .* from mistyped\nValue +"paid"/);
    await page.getByRole('link', { name: 'mistyped', exact: true }).press('Enter');
    await reads(/The key mistyped.*A patch has moved it to the key right/s);
    await page.getByRole('link', { name: 'right', exact: true }).press('Enter');
    await reads(/The key right.*moved it here from the key mistyped.*Its value: "paid"/s);
    await until(async () => (await client.history(op, 'mistyped')).movedTo === 'right');
  },
);
