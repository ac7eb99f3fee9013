// The routes that try or make a change. Inputs and patches come as text, so that no number is rounded on the way.
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import {
  DeadLetterError,
  type DeadLetterSummary,
  type DoggedClient,
  eachAtMost,
  entriesOf,
  fromPortable,
  leftAloneAs,
  READS_AT_ONCE,
  type RedriveOptions,
  type VersionOption,
} from '../client';
import { AskedRedrives } from './asked-redrives';
import { visitorOf } from './guard';
import { Filter, Id, read } from './requests';
import { inShownOrder, versionOfList } from './views';

const Audit = z.strictObject({ by: z.string(), note: z.string() }).partial();
const Change = Audit.extend({ input: z.string(), patch: z.string(), force: z.boolean() }).partial();
const Cancel = Audit.extend({ discard: z.boolean().optional() });
const Pace = { perSecond: z.number().optional() };
/** The page sends a long list in parts, and shows how far it has got. */
const Ids = z.strictObject({ ids: z.array(z.string()).max(100) });
/** Of the entry, or of the list, as the page showed it. */
const Seen = { version: z.string().optional() };
const Shown = z.strictObject({ filter: Filter, limit: z.number().int().min(1).optional(), ...Seen });
const One = Change.extend({ ...Id.shape, ...Seen });

function optionsOf({ input, patch, ...rest }: z.output<typeof Change> & VersionOption): RedriveOptions & VersionOption {
  return {
    ...rest,
    input: input === undefined ? undefined : fromPortable(input, 'the input'),
    patch: patch === undefined ? undefined : (fromPortable(patch, 'the patch') as RedriveOptions['patch']),
  };
}

export function addChanges(
  server: FastifyInstance,
  client: DoggedClient,
  readOnly: boolean,
  redrives: AskedRedrives,
): void {
  const { deadLetters } = client;
  const post = <Body extends object>(
    path: string,
    schema: z.ZodType<Body>,
    act: (body: Body) => Promise<unknown>,
  ): void => {
    server.post(`/api/${path}`, async (request, reply) => {
      if (readOnly) return reply.code(403).send({ error: 'the console is read-only' });
      // Where a sign-in has named the visitor, that name is the audit's, whatever the request says.
      const [body, by] = [read(schema, request.body), visitorOf(request)];
      return (await act(by === undefined ? body : { ...body, by })) ?? {};
    });
  };
  /** The first entries that the page showed, if the list is still as it showed it. */
  const asShown = async ({
    filter,
    version,
    limit,
  }: z.output<typeof Shown>): Promise<AsyncIterable<DeadLetterSummary>> => {
    const counted = await inShownOrder(client, filter);
    if (version !== undefined && version !== versionOfList(counted))
      throw new DeadLetterError({ code: 'stale', message: 'this list has changed since you looked; look at it anew' });
    return entriesOf(counted, filter, limit);
  };

  post('preview', One, ({ id, ...change }) => deadLetters.preview(id, optionsOf(change)));
  post('previews', Change.extend(Ids.shape), ({ ids, ...change }) =>
    eachAtMost(READS_AT_ONCE, ids, (id) => deadLetters.preview(id, optionsOf(change))),
  );
  post('redrive', One, ({ id, ...change }) => redrives.answerSoon(id, deadLetters.redrive(id, optionsOf(change))));
  post('resolve', Audit.extend({ ...Id.shape, ...Seen, value: z.string() }), ({ id, value, ...audit }) =>
    deadLetters.resolve(id, { ...audit, value: value.trim() === '' ? undefined : fromPortable(value, 'the value') }),
  );
  post('discard', Audit.extend({ ...Id.shape, ...Seen, force: z.boolean().optional() }), ({ id, ...audit }) =>
    deadLetters.discard(id, audit),
  );
  post('bulk/selection', Shown, async (shown) => {
    const selected: { id: string; leftAloneAs?: string }[] = [];
    const isIncluded = (cause: string): boolean => cause === shown.filter.reason;
    for await (const entry of await asShown(shown))
      selected.push({ id: entry.id, leftAloneAs: leftAloneAs(entry, isIncluded) });
    return selected;
  });
  post(
    'bulk/redrive',
    Change.extend({ ...Shown.shape, ...Pace }),
    async ({ filter, version, limit, perSecond, ...change }) => {
      const options = { ...optionsOf(change), perSecond };
      return { id: (await deadLetters.redriveAll(await asShown({ filter, version, limit }), options)).id };
    },
  );
  post('bulk/discard', Audit.extend({ ...Shown.shape, ...Pace }), async ({ filter, version, limit, ...options }) => ({
    id: (await deadLetters.discardAll(await asShown({ filter, version, limit }), options)).id,
  }));
  post('run/retry-now', Id, ({ id }) => client.retryNow(id));
  post('run/cancel', Cancel.extend(Id.shape), ({ id, ...options }) => client.cancel(id, options));
  post('runs/retry-now', Ids, ({ ids }) => client.retryAll(ids.map((id) => ({ id }))));
  post('runs/cancel', Cancel.extend(Ids.shape), ({ ids, ...options }) =>
    client.cancelAll(
      ids.map((id) => ({ id })),
      options,
    ),
  );
  post('pause', Audit.extend({ operation: z.string(), for: z.string().optional() }), ({ operation, ...options }) =>
    client.pause(operation, options),
  );
  post('resume', z.strictObject({ operation: z.string() }), ({ operation }) => client.resume(operation));
  post('bulk/cancel', Id, ({ id }) => deadLetters.bulk(id).cancel());
}
