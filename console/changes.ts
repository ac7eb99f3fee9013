// How a route that makes a change is added: it must say what the change is, and is refused unless that is allowed.
import type { FastifyInstance, FastifyRequest } from 'fastify';
import { z } from 'zod';
import type { DoggedClient } from '../client';
import { visitorOf } from './guard';
import { ACTIONS, type ConsoleChange, NotAllowed, type Rules, type Verdict, verdictOn } from './permission';
import { Id, read } from './requests';
import { type Said, SlowChanges } from './slow-changes';

/** One change that a request asks for, and how to make it. */
export interface Intent {
  /** Usually one. Each must be allowed. */
  changes: ConsoleChange[];
  make(needsApproval: boolean): Promise<unknown>;
}

export interface ChangeRoutes {
  client: DoggedClient;
  slow: SlowChanges;
  change<Body extends object>(
    path: string,
    schema: z.ZodType<Body>,
    intentOf: (body: Body) => Intent | Promise<Intent>,
  ): void;
  /** For a dry run, which changes nothing. */
  trial<Body extends object>(path: string, schema: z.ZodType<Body>, act: (body: Body) => Promise<unknown>): void;
}

const Offers = z.strictObject({
  changes: z
    .array(
      z.strictObject({
        action: z.enum(ACTIONS),
        operations: z.array(z.string()),
        count: z.int().min(0),
        patched: z.boolean(),
        forced: z.boolean(),
      }),
    )
    .max(2000),
});

export function changeRoutes(server: FastifyInstance, client: DoggedClient, rules: Rules): ChangeRoutes {
  const slow = new SlowChanges();
  const post = <Body extends object>(
    path: string,
    schema: z.ZodType<Body>,
    act: (body: Body, request: FastifyRequest) => Promise<unknown>,
  ): void => {
    server.post(`/api/${path}`, async (request) => {
      if (rules.readOnly) throw new NotAllowed('the console is read-only');
      // Where a sign-in has named the visitor, that name is the audit's, whatever the request says.
      const [body, by] = [read(schema, request.body), visitorOf(request)];
      return act(by === undefined ? body : { ...body, by }, request);
    });
  };
  const make = async ({ changes, make: makeIt }: Intent, request: FastifyRequest): Promise<unknown> => {
    const verdicts = await Promise.all(changes.map((change) => verdictOn(rules, request, change)));
    const refusal = verdicts.find((verdict) => verdict instanceof NotAllowed);
    if (refusal) throw refusal;
    return makeIt(verdicts.includes('approval'));
  };
  server.get('/api/change', ({ query }) => slow.answerSoon(read(Id, query).id));
  post('allowed', Offers, async ({ changes }, request): Promise<Verdict[]> => {
    const verdicts = await Promise.all(changes.map((change) => verdictOn(rules, request, change)));
    return verdicts.map((verdict) => !(verdict instanceof NotAllowed) && verdict);
  });
  return {
    client,
    slow,
    trial: post,
    change: (path, schema, intentOf) =>
      post(path, schema, async (body, request) => make(await intentOf(body), request)),
  };
}

export async function done(change: Promise<void>, text: string): Promise<Said> {
  await change;
  return { tone: 'good', text };
}
