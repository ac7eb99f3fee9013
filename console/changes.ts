// The routes that try or make a change. Inputs and patches come as text, so that no number is rounded on the way.
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import {
  DeadLetterError,
  connectionOf,
  type Counted,
  findCounted,
  type DoggedClient,
  fromPortable,
  OperationFailedError,
  type RedriveOptions,
  type VersionOption,
} from '../client';
import { visitorOf } from './guard';
import { Filter, Id, read } from './requests';
import { versionOfList } from './views';

const Audit = z.strictObject({ by: z.string(), note: z.string() }).partial();
const Change = Audit.extend({ input: z.string(), patch: z.string(), force: z.boolean() }).partial();
const Pace = z.strictObject({ perSecond: z.number(), limit: z.number() }).partial();
/** Of the entry, or of the list, as the page showed it. */
const Seen = { version: z.string().optional() };
const One = Change.extend({ ...Id.shape, ...Seen });

function optionsOf({ input, patch, ...rest }: z.output<typeof Change> & VersionOption): RedriveOptions & VersionOption {
  return {
    ...rest,
    input: input === undefined ? undefined : fromPortable(input, 'the input'),
    patch: patch === undefined ? undefined : (fromPortable(patch, 'the patch') as RedriveOptions['patch']),
  };
}

export function addChanges(server: FastifyInstance, client: DoggedClient, readOnly: boolean): void {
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
  /** Gives the filter back, if what it finds is still what the page showed. */
  const asShown = async (filter: z.output<typeof Filter>, version?: string): Promise<z.output<typeof Filter>> => {
    const entries: Counted[] = [];
    if (version !== undefined) for await (const entry of findCounted(connectionOf(client), filter)) entries.push(entry);
    if (version === undefined || version === versionOfList(entries)) return filter;
    throw new DeadLetterError({ code: 'stale', message: 'this list has changed since you looked; look at it anew' });
  };
  post('preview', One, ({ id, ...change }) => deadLetters.preview(id, optionsOf(change)));
  post('redrive', One, ({ id, ...change }) =>
    deadLetters.redrive(id, optionsOf(change)).then(
      ({ status }) => ({ status }),
      (error: unknown) => (error instanceof OperationFailedError ? { status: 'failed' } : Promise.reject(error)),
    ),
  );
  post('discard', Audit.extend({ ...Id.shape, ...Seen }), ({ id, ...audit }) => deadLetters.discard(id, audit));
  post(
    'bulk/redrive',
    Change.extend({ filter: Filter, ...Pace.shape, ...Seen }),
    async ({ filter, version, perSecond, limit, ...change }) => ({
      id: (await deadLetters.redriveAll(await asShown(filter, version), { ...optionsOf(change), perSecond, limit })).id,
    }),
  );
  post(
    'bulk/discard',
    Audit.extend({ filter: Filter, ...Pace.shape, ...Seen }),
    async ({ filter, version, ...options }) => ({
      id: (await deadLetters.discardAll(await asShown(filter, version), options)).id,
    }),
  );
  post('run/retry-now', Id, ({ id }) => client.retryNow(id));
  post('run/cancel', Id, ({ id }) => client.cancel(id));
  post('pause', Audit.extend({ operation: z.string(), for: z.string().optional() }), ({ operation, ...options }) =>
    client.pause(operation, options),
  );
  post('resume', z.strictObject({ operation: z.string() }), ({ operation }) => client.resume(operation));
  post('bulk/cancel', Id, ({ id }) => deadLetters.bulk(id).cancel());
}
