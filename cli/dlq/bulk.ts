import { connectionOf, type DoggedClient } from '../../client/client';
import { type BulkHandle, type BulkOptions, startBulk } from '../../client/dead-letters/bulk';
import { type BulkStanding, standingOfBulk } from '../../client/dead-letters/bulk-progress';
import type { RedriveOptions } from '../../client/dead-letters/change-request';
import type { DeadLetterSummary } from '../../client/dead-letters/read';
import { type BulkProgress, type BulkResult, COUNTED_AS, endedIn } from '../../core/format/stored/bulk';
import { ConfigurationError } from '../../core/policy/check-settings';
import { pause } from '../../core/runtime/timers';
import type { GlobalFlags } from '../config';
import { withClient } from '../connection';
import { EXIT } from '../exit';
import { bar, complain, counted, isAgreed, say, sayJson, table } from '../terminal';
import { relative } from '../words';
import { type ChangeFlags, filterOf } from './selection';

const ENDINGS: Record<BulkStanding, string> = {
  proposed: '',
  running: '',
  waiting: '',
  done: 'Done',
  'partly done': 'Partly done',
  'nothing done': 'Nothing was done',
  failed: 'Failed',
  cancelled: 'Cancelled',
  stopped: 'Stopped, as the first ones all failed again',
};

function counts(result: BulkResult): string {
  const { total, succeeded, unpatched, failed, skipped } = result;
  const why = Object.entries(COUNTED_AS)
    .map(
      ([cause, field]) => result[field] && ` (${result[field]} left alone as ${cause}; --include ${cause} takes those)`,
    )
    .filter(Boolean)
    .join('');
  const without = unpatched ? `${unpatched} had already happened without the patch, ` : '';
  return `${succeeded} succeeded, ${without}${failed} failed, ${skipped} skipped${why}, of ${total}`;
}

function problemLines({ problems, moreProblems }: BulkProgress): string[] {
  const lines = problems.map(
    ({ id, key, message }) => `${key && !id.endsWith(`/${key}`) ? `${key} (${id})` : id}: ${message}`,
  );
  return moreProblems ? [...lines, `And ${moreProblems} more, which are not shown.`] : lines;
}

function sayProposed(id: string, { json }: GlobalFlags): number {
  complain(`It waits until someone else runs: dogged dlq approve ${id}`);
  if (json) sayJson({ id, state: 'proposed' });
  else say(id);
  return EXIT.ok;
}

export async function follow(bulk: BulkHandle, { json }: GlobalFlags): Promise<number> {
  let progress = await bulk.progress();
  if (progress.state === 'proposed') return sayProposed(bulk.id, { json });
  let hasWarned = false;
  for (; progress.state === 'running' || progress.running > 0; progress = await bulk.progress()) {
    if (progress.waitingFor && !hasWarned)
      complain(`It is waiting for ${progress.waitingFor}, and runs when one starts, unless it is cancelled.`);
    hasWarned = progress.waitingFor !== undefined;
    const share = endedIn(progress) / progress.total;
    if (process.stderr.isTTY) process.stderr.write(`\r${bar(share, 30)} ${counts(progress)}\x1b[K`);
    await pause(300);
  }
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  if (!progress.waitingFor) progress = { ...progress, ...(await bulk.result()) };
  if (json) sayJson({ id: bulk.id, ...progress });
  else say(...problemLines(progress), `${ENDINGS[standingOfBulk(progress)]}: ${counts(progress)}.`);
  const wereDecided = (progress.cancelled ?? 0) + (progress.recovered ?? 0);
  return progress.succeeded + wereDecided === progress.total ? EXIT.ok : EXIT.failed;
}

/** Asks, starts the change on exactly the entries that were counted, and follows it. */
export async function changeInBulk(
  client: DoggedClient,
  action: BulkProgress['action'],
  entries: DeadLetterSummary[],
  flags: ChangeFlags,
  options: RedriveOptions & BulkOptions,
): Promise<number> {
  const patched = entries.filter((entry) => entry.patched).length;
  const inDoubt = entries.filter((entry) => entry.inDoubt).length;
  const cautions = [
    patched > 0 && `${patched} of them patched before`,
    inDoubt > 0 && `${inDoubt} of them in doubt`,
  ].filter(Boolean);
  const what = [
    `${action === 'redrive' ? 'Redrive' : 'Discard'} ${counted(entries.length, 'dead letter')}`,
    ...cautions,
  ].join(', ');
  if (entries.length === 0) {
    complain('No open dead letters match.');
    return EXIT.notFound;
  }
  if (!(await isAgreed(`${what}?`, flags))) return EXIT.refused;
  if (flags.yes && cautions.length > 0) complain(`${what}.`);
  const filter = filterOf(flags);
  const isFiltered = flags.all || Object.keys(filter).length > 0;
  const bulk = await startBulk(
    connectionOf(client),
    action,
    entries,
    { ...options, needsApproval: flags.needsApproval },
    isFiltered ? filter : undefined,
  );
  if (flags.needsApproval) return follow(bulk, flags);
  complain(`${bulk.id} goes on without this terminal. To follow or stop it: dogged dlq bulk ${bulk.id} [--cancel]`);
  if (!flags.detach) return follow(bulk, flags);
  if (flags.json) sayJson({ id: bulk.id });
  else say(bulk.id);
  return EXIT.ok;
}

async function list(client: DoggedClient, { json }: GlobalFlags): Promise<number> {
  const bulks = await client.deadLetters.bulks();
  const rows = bulks.map((bulk) => [
    bulk.id,
    bulk.action,
    standingOfBulk(bulk),
    relative(bulk.startedAt),
    [bulk.by, bulk.approvedBy].filter(Boolean).join(' and '),
    bulk.operations?.join(', ') ?? '',
    counts(bulk),
  ]);
  if (json) sayJson(bulks);
  else
    say(
      ...(rows.length > 0
        ? table([['ID', 'ACTION', 'STATE', 'STARTED', 'BY', 'OPERATIONS', 'COUNTS'], ...rows])
        : ['Temporal has no bulk change.']),
    );
  return EXIT.ok;
}

export function run(flags: GlobalFlags & { cancel?: boolean }, id?: string): Promise<number> {
  if (id === undefined && flags.cancel) throw new ConfigurationError('name the bulk change to cancel');
  return withClient(flags, async (client) => {
    if (id === undefined) return list(client, flags);
    const bulk = client.deadLetters.bulk(id);
    if (flags.cancel) await bulk.cancel();
    const code = await follow(bulk, flags);
    return flags.cancel ? EXIT.ok : code;
  });
}
