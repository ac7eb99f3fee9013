// What the console, `history` and the command line say of a key is what has happened to it.
import { until } from 'dogged/testing';
import { z } from 'zod';
import { atADesk, CHECKOUTS, LOST_REPLY } from '../../support/desk';
import { bridgeFor, events, topicWith } from '../../support/kafka';
import {
  attemptsMade,
  collect,
  failing,
  gate,
  operation,
  parked,
  rejectionOf,
  serve,
  unique,
} from '../../support/temporal';
import { hasPassed } from '../../support/waits';

const slow = { maxAttempts: 5, delay: '1h' };
const count = (text, pattern) => text.match(new RegExp(pattern, 'g'))?.length ?? 0;

/** Two steps that are undone by operations with the order's key, and then the desk's own operation. Only the key is unique. */
function checkout({ refund: refundRuns = () => 'refunded' } = {}) {
  const undo = (name, run) =>
    operation({
      name,
      input: z.object({ input: z.any() }),
      key: ({ input }) => input.id,
      retry: { maxAttempts: 1 },
      run,
    });
  const [reserve, debit] = ['reserve', 'debit'].map((name) => operation({ name }));
  const [release, refund] = [undo('release', () => 'released'), undo('refund', refundRuns)];
  const key = unique('order');
  const start = ({ client, taskQueue }, last) => {
    const steps = [[reserve.name, { undo: release.name }], [debit.name, { undo: refund.name }], [last]];
    return client.temporal.workflow.start('placeOrder', {
      workflowId: `placeOrder/${key}`,
      taskQueue,
      args: [steps, { id: key }],
    });
  };
  return {
    fields: { name: 'ship' },
    options: { others: [reserve, debit, release, refund], workflowsPath: CHECKOUTS },
    reserve,
    debit,
    refund,
    key,
    start,
  };
}

atADesk(
  'a checkout that failed has its own state, with each step and undo once under it, and a parked refund stands out',
  () => checkout({ refund: ({ input }) => (input.mended ? 'refunded' : failing('no refunds today')()) }),
  async (desk) => {
    const { page, open, reads, noLongerSees, shoot, cli, client, letters, op, reserve, debit, refund, key, start } =
      desk;
    await rejectionOf((await start(desk, op.name)).result());
    await parked(client, 1);
    await open('find', { key });
    const text = await reads(/has not been undone(.*?Attempt 1){5}.*Failed/s);
    await page.setViewportSize({ width: 375, height: 1100 });
    await shoot('console-story');
    expect(await page.locator('main > .card').count()).toBe(1);
    expect(await page.locator('main > .card > .row .badge').allTextContents()).toEqual(['failed']);
    expect(await page.locator('main > .card > .timeline > li > p:first-child').allInnerTexts()).toEqual(
      [
        /^Started/,
        `^Step ${reserve.name} undone`,
        `^Step ${debit.name} succeeded`,
        `^Step ${op.name} discarded`,
        `^Undo ${refund.name} parked`,
        /^Undo .* succeeded/,
        /^Failed/,
      ].map((pattern) => expect.stringMatching(pattern)),
    );
    expect([count(text, 'Attempt 1'), count(text, 'A step of')]).toEqual([5, 0]);
    expect(await page.getByRole('alert').innerText()).toContain(`is parked: dlq/${refund.name}/${key}`);

    const { stdout } = await cli('history', key);
    expect(stdout).toMatch(new RegExp(`^Workflow +placeOrder/${key}\nState +failed\nNOT UNDONE .*dlq/${refund.name}/`));
    expect([count(stdout, ' step '), count(stdout, ' undo  '), count(stdout, ' attempt ')]).toEqual([3, 2, 5]);
    expect(await client.status(`placeOrder/${key}`)).toEqual({
      id: `placeOrder/${key}`,
      operation: 'placeOrder',
      isWorkflow: true,
      state: 'failed',
      attempts: [],
      error: expect.objectContaining({ message: 'the bank is down' }),
      url: expect.any(String),
    });
    expect(await client.history(refund, key)).toMatchObject({ state: 'parked', parentId: `placeOrder/${key}` });

    await letters.redrive(`dlq/${refund.name}/${key}`, { patch: { input: { mended: true } } });
    await noLongerSees('has not been undone');
    const step = await client.history(debit, key);
    expect([step.state, step.events.at(-1).type, step.parent.state]).toEqual(['undone', 'undo', 'failed']);
  },
);

atADesk(
  'a refund that is discarded still stands out, on the page and on the command line',
  () => checkout({ refund: failing('no refunds today') }),
  async (desk) => {
    const { open, sees, cli, client, letters, op, refund, key, start } = desk;
    await rejectionOf((await start(desk, op.name)).result());
    await parked(client, 1);
    await letters.discard(`dlq/${refund.name}/${key}`);
    await open('find', { key });
    await sees(/has not been undone.* is discarded/);
    expect((await cli('history', key)).stdout).toMatch(/^NOT UNDONE +an undo is discarded: dlq\//m);
  },
);

atADesk('an open checkout has a page and no pause, and is cancelled by itself', checkout, async (desk) => {
  const { page, open, reads, press, sign, sees, shoot, cli, client, debit, key, start } = desk;
  await start(desk, 'hang');
  await until(async () => (await client.history(debit, key))?.state === 'succeeded', { everyMs: 300 });
  await open('');
  const row = page.getByRole('row', { name: /placeOrder/ });
  await row.getByText('only by its steps').waitFor();
  expect(await row.getByRole('button').count()).toBe(0);
  await press('Pause another');
  await page.getByLabel('Its name').fill('placeOrder');
  await sign();
  await press('Pause it');
  await sees('placeOrder is a workflow of your own, and its steps would go on');
  await page.keyboard.press('Escape');
  expect([(await cli('pause', 'placeOrder')).code, await client.paused()]).toEqual([2, []]);
  await expect(client.retryNow(`placeOrder/${key}`)).rejects.toThrow(/retry its step/);

  await row.getByRole('link', { name: 'placeOrder' }).press('Enter');
  await page.getByRole('link', { name: key }).press('Enter');
  await reads(/running.*Step.*succeeded.*Step.*succeeded/s);
  await shoot('console-workflow');
  await press('Cancel…');
  await sign();
  await press('Cancel the workflow');
  await reads(/cancelled.*Step.*undone.*Step.*undone.*Cancelled by support.*Undo.*Undo/s);
  expect((await cli('status', `placeOrder/${key}`)).stdout).toMatch(/State +cancelled/);
});

atADesk(
  'a workflow with no step, and any id, has a page; one that has failed with a step does not cancel that step',
  () => ({ options: { workflowsPath: CHECKOUTS } }),
  async ({ open, reads, client, letters, taskQueue, op }) => {
    const [idle, failed] = [unique('idle'), unique('failed')];
    await client.temporal.workflow.start('inSteps', { workflowId: idle, taskQueue, args: [[['hang']], {}] });
    await open('run', { id: idle });
    await reads(/running.*a workflow/s);
    await open('find', { key: idle });
    await reads(/a workflow\s+running/);
    await client.cancel(idle);

    await rejectionOf(
      client.temporal.workflow.execute('oneStep', { workflowId: failed, taskQueue, args: [op.name, { id: 'a' }] }),
    );
    await expect(client.cancel(failed, { discard: true })).rejects.toThrow(/has already ended/);
    expect(await letters.get(`dlq/${op.name}/a`)).toMatchObject({ state: 'parked', reason: 'exhausted' });
  },
);

atADesk(
  'each answer to a pending call is an event at its own time, and a pending run shows its timeout and next poll',
  () => ({
    fields: {
      retry: { maxAttempts: 2, delay: 100 },
      run: (_order, context) => context.pending({ timeout: '3d', poll: '2h' }),
      reconcile: () => undefined,
    },
  }),
  async ({ open, reads, shoot, cli, client, op }) => {
    const { id, result } = await client.start(op, { id: 'a' });
    const isPendingFor = (attempts) =>
      until(async () => {
        const status = await client.status(id);
        return status.pending?.nextPollAt && status.attempts.length === attempts;
      });
    await isPendingFor(1);
    await open('run', { id });
    await reads(/Times out\s+in 3 days \d{4}-\d\d-\d\d \d\d:\d\d:\d\d.*Next poll\s+in 2 hours/s);
    await shoot('console-pending');
    expect((await cli('status', id)).stdout).toMatch(/Pending until .*in [23] d.*\nNext poll .*in [12] h/);

    const declinedMs = Date.now();
    await client.settle(op, 'a', { error: new Error('insufficient funds') });
    await isPendingFor(2);
    await open('find', { key: 'a' });
    await reads(/It times out in 3 days.*Its next poll is in 2 hours/s);
    await client.settle(op, 'a', { value: 'TXN-7' });
    const [first] = (await result()).attempts;
    expect(Date.parse(first.startedAt) + first.durationMs).toBeLessThan(declinedMs);
    const { events: told } = await client.history(op, 'a');
    expect(told.map(({ type, attempt, answer }) => [type, attempt?.outcome ?? answer].join(' ').trim())).toEqual([
      'started',
      ...['attempt pending', 'pending', 'settled failed', 'wait'],
      ...['attempt pending', 'pending', 'settled succeeded', 'succeeded'],
    ]);
    expect(Date.parse(told[3].at)).toBeGreaterThanOrEqual(declinedMs);
    const text = await reads(
      /answers later.*Pending.*provider answered.*insufficient funds.*answers later.*answered.*Succeeded/s,
    );
    expect(count(text, '\nSucceeded')).toBe(1);
    await shoot('console-answers');
    await open('run', { id });
    await reads(
      /provider answered.*it has succeeded.*Attempt 2.*answers later.*insufficient funds.*Attempt 1.*answers later/s,
    );
  },
);

atADesk(
  'what reconcile finds of a lost reply is told after that call, which keeps its own error',
  () => {
    const findings = {
      declined: () => ({ error: new Error('the card was declined') }),
      paid: () => ({ value: 'TXN-7' }),
    };
    return { fields: { run: failing('the line dropped', LOST_REPLY), reconcile: ({ id }) => findings[id]() } };
  },
  async ({ open, reads, client, op }) => {
    await Promise.all([client.execute(op, { id: 'paid' }), rejectionOf(client.execute(op, { id: 'declined' }))]);
    await open('find', { key: 'paid', operation: op.name });
    await reads(/the line dropped.*may have acted.*Reconcile asked.*it has succeeded.*Succeeded/s);
    await open('find', { key: 'declined', operation: op.name });
    await reads(/the line dropped.*Reconcile asked.*the card was declined.*Parked/s);
  },
);

atADesk(
  'a first call is under way, and with no worker what has reached the bank is not called no attempt',
  () => {
    const [called, reply] = [gate(), gate()];
    const run = ({ id }, context) =>
      id === 'pending' ? context.pending({ timeout: '1h' }) : (called.open(), reply.opened.then(failing()));
    return { fields: { run }, called, reply };
  },
  async ({ open, reads, cli, client, worker, op, called, reply }) => {
    const [{ id }, pending] = [await client.start(op, { id: 'a' }), await client.start(op, { id: 'pending' })];
    await Promise.all([called.opened, pending.result({ until: 'pending' })]);
    for (const [path, params] of [
      ['run', { id }],
      ['find', { key: id }],
      ['runs', {}],
    ]) {
      await open(path, params);
      expect(await reads(/under way/)).not.toContain('None was made');
    }
    expect((await cli('status', id)).stdout).toMatch(/under way/);

    // The worker lets the call end, and takes no workflow task after it.
    const stopped = worker.stop();
    await hasPassed(1000);
    reply.open();
    await stopped;
    await open('run', { id });
    expect(await reads(/cannot be read/)).not.toContain('None was made');
    expect((await cli('status', id)).stdout).toMatch(/cannot be read/);
    await open('find', { key: pending.id });
    await reads(/pending.*waits for a worker.*It times out.*The provider took it/s);

    await client.temporal.workflow.getHandle(id).terminate();
    expect(await client.status(id)).toMatchObject({
      state: 'failed',
      missing: expect.stringContaining('may have been made'),
    });
  },
);

for (const isShared of [false, true]) {
  atADesk(
    `a bulk patch that reconcile forestalls is counted apart and named, for ${isShared ? 'shared' : 'single'} entries`,
    () => {
      const bank = { isSearchable: false };
      const reconcile = ({ id }) =>
        bank.isSearchable ? (id < 'k2' ? { value: 'the old charge' } : undefined) : failing()();
      const run = ({ cents }) => (cents ? 'paid' : failing('the line dropped', LOST_REPLY)());
      return { fields: { run, reconcile }, bank };
    },
    async ({ page, open, reads, press, sign, sees, shoot, cli, client, letters, op, parkAll, bank }) => {
      const orders = events(4, (index) => ({ id: `k${index}` }));
      if (isShared) await bridgeFor(client, { topic: await topicWith(orders), operation: op, batch: { size: 4 } });
      await (isShared ? parked(client, 4) : parkAll(['k0', 'k1', 'k2', 'k3']));
      bank.isSearchable = true;
      await open('letters', { operation: op.name });
      await press('Redrive all');
      await page.getByLabel('A merge patch').fill('{"cents":5}');
      await sees('If that finds an earlier call, the change is not applied');
      await sign();
      await press('Redrive 4 dead letters');
      await reads(/partly done\s+2 succeeded\s+2 without the patch\s+0 failed\s+0 skipped/);
      await shoot('console-unpatched');
      const named = page.locator('.card', { hasText: 'Resolved without the patch' }).getByRole('link');
      expect((await named.allTextContents()).sort()).toEqual(['k0', 'k1']);
      const id = new URL(page.url()).searchParams.get('id');
      expect(await letters.bulk(id).result()).toEqual({ total: 4, succeeded: 2, unpatched: 2, failed: 0, skipped: 0 });
      const { code, stdout } = await cli('dlq', 'bulk', id);
      expect([code, stdout]).toEqual([
        1,
        expect.stringMatching(/k0.*not applied.*2 succeeded, 2 had already happened without/s),
      ]);

      await named.first().press('Enter');
      await reads(/resolved\s+Reconcile found that it had already happened, so the patch was not applied/);
      const { events: told } = await until(() => client.history(op, 'k0').then((each) => !each.missing && each));
      expect(told.slice(-3)).toMatchObject([
        { type: 'redriven', unpatched: true },
        { type: 'reconciled' },
        { type: 'succeeded' },
      ]);
    },
  );
}

atADesk(
  'pages drop what is no longer true: a pause after its resume, runs after a cancel, and a story after a resolve',
  () => ({ fields: { retry: slow } }),
  async ({ page, open, reads, noLongerSees, press, sign, sees, cli, client, letters, op }) => {
    const { id } = await client.start(op, { id: 'a' });
    await attemptsMade(client, id, 1);
    for (const [path, params] of [
      ['run', { id }],
      ['find', { key: id }],
    ]) {
      await open(path, params);
      await sees('Attempt 1');
      await client.pause(op, { by: 'on-call' });
      await sees(`${op.name} is paused by on-call`);
      await client.resume(op);
      await noLongerSees('paused');
    }
    await client.pause(op, { by: 'on-call' });
    expect((await cli('status', id)).stdout).toMatch(/Paused .* is paused by on-call/);

    await open('runs', { operation: op.name });
    await reads(/waiting paused/);
    // What is typed does not keep a page from being renewed, and is not lost to that.
    await page.getByLabel('Key').fill('half a k');
    await press('Cancel all');
    await sign();
    await press('Cancel 1 open run');
    await sees('None is open');
    expect(await page.getByLabel('Key').inputValue()).toBe('half a k');

    await open('find', { key: id });
    await sees('Parked');
    await letters.resolve(`dlq/${id}`, { value: 'by phone', by: 'finance' });
    await sees('Resolved by finance');
  },
);

atADesk(
  'a refusal that advises forcing goes once the doubt has ended, and a page that cannot be renewed says so',
  () => ({ fields: { run: failing('the line dropped', LOST_REPLY) } }),
  async ({ page, open, sees, noLongerSees, parkAll, client, op }) => {
    const [{ id }] = await parkAll(['a']);
    await open('letter', { id });
    await page.getByLabel('Input').fill('{"id":"a","cents":5}');
    await sees('If you are sure, force');
    await client.settle(op, 'a', { error: new Error('it was declined') });
    await sees('The change fits the schema');
    await noLongerSees('If you are sure, force');

    await page.route('**/api/letter?*', (route) => route.abort());
    await sees(/This is how it stood at .* It cannot be read now/);
    await page.unroute('**/api/letter?*');
    await page.getByText('This is how it stood').waitFor({ state: 'detached' });
  },
);

atADesk(
  'every operation behind an open shared breaker is held, though only one has called, or another process serves it',
  () => {
    const breaker = { name: unique('bank'), shared: true, minCalls: 1, openFor: '1h' };
    const quiet = operation({ breaker });
    return {
      fields: { breaker, retry: slow, run: failing('down', { status: 503 }) },
      options: { others: [quiet] },
      quiet,
      breaker,
    };
  },
  async ({ page, open, client, worker, taskQueue, op, quiet, breaker }) => {
    const isHeld = ({ name }) => page.getByRole('row', { name: new RegExp(`${name}.*held by the breaker`) }).waitFor();
    await client.start(op, { id: 'a' });
    await open('');
    await Promise.all([isHeld(op), isHeld(quiet)]);

    await worker.stop();
    const later = operation({ breaker });
    await serve([later], { taskQueue });
    await client.start(later, { id: 'b' });
    await isHeld(later);
    expect(await collect(client.runs({ operation: later }))).toHaveLength(1);
  },
);
