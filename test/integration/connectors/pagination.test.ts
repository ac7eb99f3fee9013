import { graphqlClient } from 'dogged/graphql';
import { z } from 'zod';
import { jsonOf, listen } from '../../support/http';
import { sharedWorker } from '../../support/shared-worker';
import { collect, failing, park } from '../../support/temporal';

const { withOperation } = sharedWorker();

/** Each list has three pages of one node. The page for each node in `failOnce` fails the first time that it is asked for. */
async function shopWith(failOnce) {
  const url = await listen(async (request, response) => {
    const { list, after = '0' } = (await jsonOf(request)).variables;
    const number = Number(after) + 1;
    if (failOnce.includes(list + number))
      return failOnce.splice(failOnce.indexOf(list + number), 1) && response.writeHead(503).end();
    response.end(
      JSON.stringify({
        data: { nodes: [list + number], pageInfo: { hasNextPage: number < 3, endCursor: String(number) } },
      }),
    );
  });
  const { items } = graphqlClient({ url, queries: { items: { document: '{ items }', data: z.any() } } });
  return (list, context, options = { resume: true }) => items.paginate({ list }, (data) => data, context, options);
}

const drain = async (nodes, seen) => {
  for await (const node of nodes) seen.push(node);
};

const WAYS = {
  'one after another': [
    ['b2'],
    'a1 a2 a3 b1 b2 b3',
    async (pages, context, seen) => {
      for (const list of 'ab') await drain(pages(list, context), seen);
    },
  ],
  'side by side, through a copy of the context': [
    ['a2', 'b3'],
    'a1 a2 a3 b1 b2 b3',
    async (pages, context, seen) => {
      const results = await Promise.allSettled([...'ab'].map((list) => drain(pages(list, { ...context }), seen)));
      if (results.some(({ reason }) => reason)) failing()();
    },
  ],
  'the same one twice': [
    ['a3'],
    'a1 a1 a2 a2 a3 a3',
    async (pages, context, seen) => {
      for (const list of 'aa') await drain(pages(list, context), seen);
    },
  ],
  'the same one inside each node of another': [
    ['b2', 'a3'],
    'b1 b1 b1 b2 b2 b2 b3 b3 b3',
    async (pages, context, seen) => {
      for await (const node of pages('a', context)) if (node) await drain(pages('b', context), seen);
    },
  ],
  "beside the user's own checkpoint, of any type": [
    ['a3'],
    '0 1 2 a1 a2 a3',
    async (pages, context, seen) => {
      const { checkpoint, saveCheckpoint } = context;
      for await (const node of pages('a', { checkpoint, saveCheckpoint })) {
        seen.push(node, context.checkpoint ?? 0);
        saveCheckpoint((context.checkpoint ?? 0) + 1);
      }
    },
  ],
};

for (const [way, [failOnce, expected, read]] of Object.entries(WAYS)) {
  withOperation(
    `each node is read once: ${way}`,
    (state) => ({ run: (_input, context) => read(state.pages, context, state.seen) }),
    async ({ client, op, state }) => {
      Object.assign(state, { pages: await shopWith(failOnce), seen: [] });
      const { attempts } = await client.execute(op, { id: 'a' }, { inline: 1 });
      expect([state.seen.sort().join(' '), attempts.length > 1]).toEqual([expected, true]);
    },
  );
}

withOperation(
  'reconcile sees every page, and an unchanged redrive goes on from the cursor',
  (state) => ({
    retry: { maxAttempts: 1 },
    hints: () => ({ outcome: 'unknown' }),
    run: (_input, context) => drain(state.pages('a', context), state.seen),
    reconcile: async (_input, context) => void (state.reconciled = await collect(state.pages('a', context))),
  }),
  async ({ client, letters, op, state }) => {
    Object.assign(state, { pages: await shopWith(['a3']), seen: [] });
    await letters.redrive(await park(client, op, { id: 'a' }));
    expect([state.seen, state.reconciled]).toEqual(Array(2).fill(['a1', 'a2', 'a3']));
  },
);

const sum = {};
withOperation(
  'by default each attempt reads from the first page, so a sum is whole',
  { run: async (_order, context) => (await collect(sum.pages('a', context, {}))).length * 100 },
  async ({ client, op }) => {
    sum.pages = await shopWith(['a3']);
    expect(await client.execute(op, { id: 'invoice' })).toMatchObject({ value: 300, attempts: { length: 2 } });
  },
);
