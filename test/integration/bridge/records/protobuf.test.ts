import { until } from 'dogged/testing';
import { parse } from 'protobufjs';
import { z } from 'zod';
import { bridgeFor, topicWith } from '../../../support/kafka';
import { failing, operation, serve } from '../../../support/temporal';

const Payment = parse(`
  syntax = "proto3";
  message Payment { string id = 1; bool capture = 2; int64 tip = 3; optional string memo = 4; repeated Line lines = 5; }
  message Line { int32 cents = 1; }`).root.lookupType('Payment');
const input = z.object({
  id: z.string(),
  capture: z.boolean().default(true),
  tip: z.string(),
  memo: z.string().optional(),
  lines: z.array(z.object({ cents: z.number() })),
});

test.concurrent.each([{ inline: 0 }, { inline: 1 }, { batch: true }])(
  'a protobuf message keeps its zero values on every attempt, with %j',
  async (route) => {
    const seen = [];
    const run = async (payment, { attempt }) => {
      seen.push(payment);
      if (attempt === 1) failing()();
    };
    const op = operation({ input, run });
    const { client } = await serve([op]);
    const value = Buffer.from(Payment.encode({ id: 'p1', lines: [{}] }).finish());
    await bridgeFor(client, {
      topic: await topicWith([{ value }]),
      operation: op,
      decode: (bytes) => Payment.decode(bytes),
      ...route,
    });
    await until(() => seen.length === 2);
    expect(seen).toEqual(Array(2).fill({ id: 'p1', capture: false, tip: '0', lines: [{ cents: 0 }] }));
    if (route.inline) expect((await client.execute(op, Payment.decode(value))).attempts[0].inline).toBe(true);
  },
);
