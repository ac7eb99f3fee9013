import type { BulkHandle } from '../../client/dead-letters/bulk';
import type { DeadLetterSummary } from '../../client/dead-letters/read';
import type { BulkProgress } from '../../core/format/stored-dead-letter';
import { pause } from '../../core/runtime/timers';
import { ConfigurationError } from '../../core/policy/check-settings';
import type { GlobalFlags } from '../config';
import { withClient } from '../connection';
import { EXIT } from '../exit';
import { bar, complain, confirm, counted, say, sayJson } from '../terminal';
import type { ChangeFlags } from './selection';

const ENDINGS = {
  running: '',
  done: 'Done',
  cancelled: 'Cancelled',
  stopped: 'Stopped, as the first ones all failed again',
};

function counts({ total, succeeded, failed, skipped }: BulkProgress): string {
  return `${succeeded} succeeded, ${failed} failed, ${skipped} skipped, of ${total}`;
}

async function follow(bulk: BulkHandle, { json }: GlobalFlags): Promise<number> {
  let progress = await bulk.progress();
  for (; progress.state === 'running' || progress.running > 0; progress = await bulk.progress()) {
    const share = (progress.succeeded + progress.failed + progress.skipped) / progress.total;
    if (process.stderr.isTTY) process.stderr.write(`\r${bar(share, 30)} ${counts(progress)}\x1b[K`);
    await pause(300);
  }
  if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
  progress = { ...progress, ...(await bulk.result()) };
  if (json) sayJson({ id: bulk.id, ...progress });
  else
    say(
      ...progress.problems.map(({ id, message }) => `${id}: ${message}`),
      `${ENDINGS[progress.state]}: ${counts(progress)}.`,
    );
  return progress.succeeded === progress.total ? EXIT.ok : EXIT.failed;
}

/** Asks, starts the change on exactly the entries that were counted, and follows it. */
export async function changeInBulk(
  verb: string,
  entries: DeadLetterSummary[],
  flags: ChangeFlags,
  start: () => Promise<BulkHandle>,
): Promise<number> {
  const patched = entries.filter((entry) => entry.patched).length;
  const what = `${verb} ${counted(entries.length, 'dead letter')}${patched > 0 ? `, ${patched} of them patched before` : ''}`;
  if (entries.length === 0) {
    complain('No open dead letters match.');
    return EXIT.notFound;
  }
  if (!flags.yes && !process.stdin.isTTY)
    throw new ConfigurationError(`${what}? There is no terminal to ask on; add --yes`);
  if (!flags.yes && !(await confirm(`${what}?`))) return EXIT.refused;
  if (flags.yes && patched > 0) complain(`${what}.`);
  const bulk = await start();
  complain(`${bulk.id} goes on without this terminal. To follow or stop it: dogged dlq bulk ${bulk.id} [--cancel]`);
  if (!flags.detach) return follow(bulk, flags);
  if (flags.json) sayJson({ id: bulk.id });
  else say(bulk.id);
  return EXIT.ok;
}

export function run(flags: GlobalFlags & { cancel?: boolean }, id: string): Promise<number> {
  return withClient(flags, async (client) => {
    const bulk = client.deadLetters.bulk(id);
    if (flags.cancel) await bulk.cancel();
    const code = await follow(bulk, flags);
    return flags.cancel ? EXIT.ok : code;
  });
}
