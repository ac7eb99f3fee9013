// The routes that try or make a change. Inputs and patches come as text, so that no number is rounded on the way.
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import {
  type BulkOptions,
  connectionOf,
  DeadLetterError,
  type DeadLetterSummary,
  type DoggedClient,
  eachAtMost,
  entriesOf,
  fromPortable,
  OperationFailedError,
  previewInBulk,
  READS_AT_ONCE,
  type RedriveOptions,
  startBulk,
  UNPATCHED,
  type VersionOption,
  wasLeftUnpatched,
  withItsUnit,
} from '../client';
import { visitorOf } from './guard';
import { Filter, Id, read } from './requests';
import { type Said, SlowChanges } from './slow-changes';
import { inShownOrder, versionOfList } from './views';

const Audit = z.strictObject({ by: z.string(), note: z.string() }).partial();
const Change = Audit.extend({ input: z.string(), patch: z.string(), force: z.boolean() }).partial();
const Cancel = Audit.extend({ discard: z.boolean().optional() });
const Include = { include: z.array(z.enum(['recovered', 'cancelled', 'parent-ended', 'in-doubt'])).default([]) };
const Pace = { perSecond: z.number().optional() };
/** The page sends a long list in parts, and shows how far it has got. */
const Ids = z.strictObject({ ids: z.array(z.string()).max(100) });
/** Of the entry, or of the list, as the page showed it. */
const Seen = { version: z.string().optional() };
const Shown = z.strictObject({ filter: Filter, limit: z.number().int().min(1).optional(), ...Seen });
const One = Change.extend({ ...Id.shape, ...Seen });

type Post = <Body extends object>(path: string, schema: z.ZodType<Body>, act: (body: Body) => Promise<unknown>) => void;

function optionsOf<Rest>({
  input,
  patch,
  ...rest
}: z.output<typeof Change> & Rest): RedriveOptions & Omit<Rest, 'input' | 'patch'> {
  return {
    ...(rest as Rest),
    input: input === undefined ? undefined : fromPortable(input, 'the input'),
    patch: patch === undefined ? undefined : (fromPortable(patch, 'the patch') as RedriveOptions['patch']),
  };
}

async function done(change: Promise<void>, text: string): Promise<Said> {
  await change;
  return { tone: 'good', text };
}

async function redrive(client: DoggedClient, id: string, options: RedriveOptions & VersionOption): Promise<Said> {
  try {
    const outcome = await client.deadLetters.redrive(id, options);
    if (outcome.status === 'recovered') return { tone: 'warn', text: 'it has failed again, and its fallback has run' };
    if (await wasLeftUnpatched(connectionOf(client), id, outcome)) return { tone: 'warn', text: UNPATCHED };
    return { tone: 'good', text: 'it has succeeded' };
  } catch (error) {
    if (!(error instanceof OperationFailedError)) throw error;
    if (error.reason === 'cancelled') return { tone: 'warn', text: 'someone has cancelled it' };
    return { tone: 'bad', text: `it has failed again, with ${error.cause.type}: ${error.cause.message}` };
  }
}

function addChangesOfOne(post: Post, client: DoggedClient, slow: SlowChanges): void {
  const { deadLetters } = client;
  post('preview', One, ({ id, ...change }) => deadLetters.preview(id, optionsOf(change)));
  post('redrive', One, ({ id, ...change }) => slow.begin(redrive(client, id, optionsOf(change))));
  post('resolve', Audit.extend({ ...Id.shape, ...Seen, value: z.string() }), ({ id, value: text, ...audit }) => {
    const value = text.trim() === '' ? undefined : fromPortable(text, 'the value');
    return slow.begin(done(deadLetters.resolve(id, { ...audit, value }), 'it is resolved'));
  });
  post('discard', Audit.extend({ ...Id.shape, ...Seen, force: z.boolean().optional() }), ({ id, ...audit }) =>
    slow.begin(done(deadLetters.discard(id, audit), 'it is discarded')),
  );
  post('run/retry-now', Id, ({ id }) => slow.begin(done(client.retryNow(id), 'it was told to stop waiting')));
  post('run/cancel', Cancel.extend(Id.shape), ({ id, ...options }) =>
    slow.begin(done(client.cancel(id, options), 'it was told to stop, once any call under way had ended')),
  );
}

function addBulkChanges(post: Post, client: DoggedClient): void {
  const connection = connectionOf(client);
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
  const changeAll = async (
    action: 'redrive' | 'discard',
    { filter, version, limit, ...options }: z.output<typeof Shown> & RedriveOptions & BulkOptions,
  ): Promise<{ id: string }> => {
    // The page has a box for it, so a filter by that reason does not include it unasked.
    const asked = { ...options, cancelled: false };
    return { id: (await startBulk(connection, action, await asShown({ filter, version, limit }), asked, filter)).id };
  };

  post('bulk/selection', Shown, async (shown) => {
    const selected: Pick<DeadLetterSummary, 'id' | 'key'>[] = [];
    for await (const { id, key } of await asShown(shown)) selected.push({ id, key });
    return selected;
  });
  post('previews', Change.extend({ ...Ids.shape, ...Include }), ({ ids, ...change }) =>
    eachAtMost(READS_AT_ONCE, ids, (id) => previewInBulk(connection, id, optionsOf(change))),
  );
  post('bulk/redrive', Change.extend({ ...Shown.shape, ...Pace, ...Include }), (body) =>
    changeAll('redrive', optionsOf(body)),
  );
  post('bulk/discard', Audit.extend({ ...Shown.shape, ...Pace, ...Include }), (body) => changeAll('discard', body));
  post('bulk/cancel', Id, ({ id }) => done(client.deadLetters.bulk(id).cancel(), 'it was told to send no more'));
}

function addChangesOfOperations(post: Post, client: DoggedClient): void {
  const runsOf = (ids: string[]): { id: string }[] => ids.map((id) => ({ id }));
  post('runs/retry-now', Ids, ({ ids }) => client.retryAll(runsOf(ids)));
  post('runs/cancel', Cancel.extend(Ids.shape), ({ ids, ...options }) => client.cancelAll(runsOf(ids), options));
  post('pause', Audit.extend({ operation: z.string(), for: z.string().optional() }), ({ operation, ...options }) => {
    const length = options.for && withItsUnit('the length of the pause', options.for);
    return done(client.pause(operation, { ...options, for: length }), 'it was paused');
  });
  post('resume', z.strictObject({ operation: z.string() }), ({ operation }) =>
    done(client.resume(operation), 'it was resumed'),
  );
}

export function addChanges(server: FastifyInstance, client: DoggedClient, readOnly: boolean): void {
  const slow = new SlowChanges();
  const post: Post = (path, schema, act) => {
    server.post(`/api/${path}`, async (request, reply) => {
      if (readOnly) return reply.code(403).send({ error: 'the console is read-only' });
      // Where a sign-in has named the visitor, that name is the audit's, whatever the request says.
      const [body, by] = [read(schema, request.body), visitorOf(request)];
      return act(by === undefined ? body : { ...body, by });
    });
  };
  server.get('/api/change', ({ query }) => slow.answerSoon(read(Id, query).id));
  addChangesOfOne(post, client, slow);
  addBulkChanges(post, client);
  addChangesOfOperations(post, client);
}
