// The routes that try or make a change to dead letters. Inputs and patches come as text, so that no number is rounded.
import { z } from 'zod';
import {
  type BulkOptions,
  type BulkProgress,
  connectionOf,
  type Counted,
  DeadLetterError,
  type DeadLetterSummary,
  type DoggedClient,
  eachAtMost,
  entriesOf,
  fromPortable,
  OperationFailedError,
  previewInBulk,
  proposeOne,
  READS_AT_ONCE,
  type RedriveOptions,
  requestOfBulk,
  startBulk,
  UNPATCHED,
  type VersionOption,
  wasLeftUnpatched,
} from '../client';
import { type ChangeRoutes, done, type Intent } from './changes';
import { changeOf, type ConsoleChange } from './permission';
import { Audit, Filter, Id, Ids } from './requests';
import type { Said } from './slow-changes';
import { inShownOrder, versionOfList } from './views';

const Change = Audit.extend({ input: z.string(), patch: z.string(), force: z.boolean() }).partial();
const Include = { include: z.array(z.enum(['recovered', 'cancelled', 'parent-ended', 'in-doubt'])).default([]) };
const Pace = { perSecond: z.number().optional() };
/** Of the entry, or of the list, as the page showed it. */
const Seen = { version: z.string().optional() };
const Shown = z.strictObject({ filter: Filter, limit: z.number().int().min(1).optional(), ...Seen });
const One = Change.extend({ ...Id.shape, ...Seen });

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

function risksOf({ input, patch, force }: RedriveOptions): Pick<ConsoleChange, 'patched' | 'forced'> {
  return { patched: input !== undefined || patch !== undefined, forced: force === true };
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

function addChangesOfOne({ client, slow, change, trial }: ChangeRoutes): void {
  const { deadLetters } = client;
  const ofOne = (
    action: BulkProgress['action'],
    id: string,
    options: RedriveOptions & VersionOption & { value?: unknown },
    atOnce: () => Promise<Said>,
  ): Intent => {
    const propose = async (): Promise<Said> => {
      const { id: proposalId } = await proposeOne(connectionOf(client), action, id, options);
      return { tone: 'warn', text: 'it waits for a second person to approve it', proposalId };
    };
    // A dead letter's id is dlq/<operation>/<key>.
    const changes = [changeOf(action, id.split('/').slice(1, 2), risksOf(options))];
    return { changes, make: (needsApproval) => slow.begin(needsApproval ? propose() : atOnce()) };
  };
  trial('preview', One, ({ id, ...given }) => deadLetters.preview(id, optionsOf(given)));
  change('redrive', One, ({ id, ...given }) => {
    const options = optionsOf(given);
    return ofOne('redrive', id, options, () => redrive(client, id, options));
  });
  change('resolve', Audit.extend({ ...Id.shape, ...Seen, value: z.string() }), ({ id, value: text, ...audit }) => {
    const options = { ...audit, value: text.trim() === '' ? undefined : fromPortable(text, 'the value') };
    return ofOne('resolve', id, options, () => done(deadLetters.resolve(id, options), 'it is resolved'));
  });
  change('discard', Audit.extend({ ...Id.shape, ...Seen, force: z.boolean().optional() }), ({ id, ...options }) =>
    ofOne('discard', id, options, () => done(deadLetters.discard(id, options), 'it is discarded')),
  );
}

/** The first entries that the page showed, if the list is still as it showed it. */
async function asShown(
  client: DoggedClient,
  { filter, version, limit = Infinity }: z.output<typeof Shown>,
): Promise<{ entries: AsyncIterable<DeadLetterSummary>; operations: string[]; count: number }> {
  const all = await inShownOrder(client, filter);
  if (version !== undefined && version !== versionOfList(all))
    throw new DeadLetterError({ code: 'stale', message: 'this list has changed since you looked; look at it anew' });
  const taken: Counted[] = [];
  let count = 0;
  for (const counted of all) {
    if (count === limit) break;
    taken.push(counted);
    count = Math.min(limit, count + counted.count);
  }
  return { entries: entriesOf(taken, filter, count), operations: taken.map(({ operation }) => operation), count };
}

function addBulkChanges({ client, change, trial }: ChangeRoutes): void {
  const connection = connectionOf(client);
  const ofAll = async (
    action: 'redrive' | 'discard',
    { filter, version, limit, ...options }: z.output<typeof Shown> & RedriveOptions & BulkOptions,
  ): Promise<Intent> => {
    const { entries, operations, count } = await asShown(client, { filter, version, limit });
    const make = async (needsApproval: boolean): Promise<{ id: string }> => {
      // The page has a box for it, so a filter by that reason does not include it unasked.
      const asked = { ...options, cancelled: false, needsApproval };
      return { id: (await startBulk(connection, action, entries, asked, filter)).id };
    };
    return { changes: [changeOf(action, operations, { count, ...risksOf(options) })], make };
  };
  const aboutBulk = async (action: 'approve' | 'stop-bulk', id: string): Promise<ConsoleChange[]> => [
    { action, ...(await requestOfBulk(connection, id)).extent },
  ];
  trial('bulk/selection', Shown, async (shown) => {
    const selected: Pick<DeadLetterSummary, 'id' | 'key'>[] = [];
    for await (const { id, key } of (await asShown(client, shown)).entries) selected.push({ id, key });
    return selected;
  });
  trial('previews', Change.extend({ ...Ids.shape, ...Include }), ({ ids, ...given }) =>
    eachAtMost(READS_AT_ONCE, ids, (id) => previewInBulk(connection, id, optionsOf(given))),
  );
  change('bulk/redrive', Change.extend({ ...Shown.shape, ...Pace, ...Include }), (body) =>
    ofAll('redrive', optionsOf(body)),
  );
  change('bulk/discard', Audit.extend({ ...Shown.shape, ...Pace, ...Include }), (body) => ofAll('discard', body));
  change('bulk/cancel', Id, async ({ id }) => ({
    changes: await aboutBulk('stop-bulk', id),
    make: () => done(client.deadLetters.bulk(id).cancel(), 'it was told to send no more'),
  }));
  change('bulk/approve', Id.extend({ by: z.string().default('') }), async ({ id, by }) => ({
    changes: await aboutBulk('approve', id),
    make: () => done(client.deadLetters.approve(id, { by }), 'it is approved, and has begun'),
  }));
}

export function addLetterChanges(routes: ChangeRoutes): void {
  addChangesOfOne(routes);
  addBulkChanges(routes);
}
