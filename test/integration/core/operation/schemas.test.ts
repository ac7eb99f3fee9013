import { graphqlClient } from 'dogged/graphql';
import { durableRoute } from 'dogged/http';
import express from 'express';
import * as v from 'valibot';
import { z as z3 } from 'zod3';
import { listen, post } from '../../../support/http';
import { bridgeFor, topicWith } from '../../../support/kafka';
import { failing, operation, parked, rejectionOf, serve, unique } from '../../../support/temporal';

const SCHEMAS = {
  'zod 3': z3.object({ id: z3.string(), cents: z3.bigint(), ticket: z3.number().default(Math.random) }),
  valibot: v.object({ id: v.string(), cents: v.bigint(), ticket: v.optional(v.number(), Math.random) }),
  'valibot, async': v.objectAsync({
    id: v.pipeAsync(
      v.string(),
      v.checkAsync(async () => true),
    ),
    cents: v.bigint(),
    ticket: v.optional(v.number(), Math.random),
  }),
};

describe.each(Object.entries(SCHEMAS))('%s', (_name, schema) => {
  test("checks an operation's input and output, from a client and from Kafka, and its defaults are one for a run", async () => {
    const seen = [];
    const op = operation({
      input: schema,
      output: schema,
      run: (input, { attempt }) => (seen.push(input), attempt === 1 ? failing()() : input),
    });
    const { client } = await serve([op]);
    const { value } = await client.execute(op, { id: 'a', cents: 5n }, { inline: 1 });
    expect([seen[1], value]).toEqual([seen[0], seen[0]]);
    expect((await rejectionOf(client.start(op, { id: 7, cents: 5n }))).message).toMatch(
      /does not fit the schema: id: /,
    );
    const records = ['{"id":"b","cents":9007199254740993}', '{"id":"c","cents":3}', '{"id":"d","cents":"x"}'].map(
      (text) => ({ value: text }),
    );
    await bridgeFor(client, { topic: await topicWith(records), operation: op, inline: 2, concurrency: 1 });
    expect((await parked(client, 1))[0].error.message).toMatch(/cents: /);
    expect(new Set(seen.map(({ cents }) => cents))).toEqual(new Set([5n, 9007199254740993n, 3n]));
  });

  test("checks a route's body and a GraphQL reply", async () => {
    const route = durableRoute({ name: unique('route'), body: schema }, ({ body }) => ({ cents: typeof body.cents }));
    const { client } = await serve([route]);
    const url = await listen(express().use(express.json()).post('/', route.handler(client)));
    expect(await (await post(url, { id: 'a', cents: 1 })).json()).toEqual({ cents: 'bigint' });
    expect(await (await post(url, { cents: 1 })).json()).toEqual({ error: expect.stringContaining('body.id') });
    const shop = await listen((_request, response) => response.end('{"data":{"id":"a","cents":1}}'));
    const { one } = graphqlClient({ url: shop, queries: { one: { document: '{ id cents }', data: schema } } });
    expect(await one({})).toMatchObject({ id: 'a', cents: 1n });
  });
});
