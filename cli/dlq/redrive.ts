import type { DoggedClient } from '../../client/client';
import type { RedriveOptions } from '../../client/dead-letters/change-request';
import { READS_AT_ONCE } from '../../client/dead-letters/find';
import type { DeadLetterSummary } from '../../client/dead-letters/read';
import type { LeftAlone, Preview } from '../../core/format/stored/dead-letter';
import { leftAloneAs } from '../../core/life/clearance';
import { refuse } from '../../core/policy/check-settings';
import { mapConcurrently, groupBy } from '../../core/runtime/collections';
import { jsonArgument } from '../argument';
import { withClient } from '../connection';
import { EXIT } from '../exit';
import { loadDefault } from '../module';
import { reportOutcome } from '../outcome';
import { complain, isAgreed, say, sayJson } from '../terminal';
import { differenceLines } from '../words';
import { changeInBulk } from './bulk';
import { auditOf, selected, type ChangeFlags } from './selection';

interface Flags extends ChangeFlags {
  patch?: string;
  input?: string;
  transform?: string;
  force?: boolean;
  concurrency?: number;
  stopAfterFailures?: number;
  priority?: number;
}

async function optionsOf(flags: Flags): Promise<RedriveOptions> {
  let patch = flags.patch === undefined ? undefined : jsonArgument('--patch', flags.patch);
  if (flags.transform !== undefined) {
    patch = await loadDefault(flags.transform);
    if (typeof patch !== 'function')
      refuse(`the default export of ${flags.transform}`, patch, 'a function from an input to the new one');
  }
  const input = flags.input === undefined ? undefined : jsonArgument('--input', flags.input);
  return { ...auditOf(flags), force: flags.force, patch: patch as RedriveOptions['patch'], input };
}

async function dryRun(
  client: DoggedClient,
  entries: DeadLetterSummary[],
  options: RedriveOptions,
  { json }: Flags,
): Promise<number> {
  const previews: (Preview & { id: string })[] = [];
  for await (const preview of mapConcurrently(entries, READS_AT_ONCE, async ({ id }) => ({
    id,
    ...(await client.deadLetters.preview(id, options)),
  }))) {
    previews.push(preview);
    const { id, refusal, asksReconcile, difference, differenceCut, alreadyApplied } = preview;
    const verdict = refusal
      ? `refused: ${refusal.message}`
      : `would run${alreadyApplied ? ' as it stands, since this patch is already applied' : ''}${asksReconcile ? ', after asking reconcile' : ''}${preview.keepsIdempotencyKey ? ', under its old idempotency key' : ''}`;
    const caution = preview.parentEnded
      ? `; but only if asked alone, since ${preview.parentEnded} may have gone on without it`
      : '';
    if (!json)
      say(
        `${id} ${verdict}${caution}`,
        ...differenceLines(difference),
        ...(differenceCut ? ['  (cut, as it is large)'] : []),
      );
  }
  const refusals = previews.flatMap(({ refusal }) => refusal ?? []);
  const refused = refusals.length;
  const patched = entries.filter((entry) => entry.patched).length;
  const applied = previews.filter(({ alreadyApplied }) => alreadyApplied).length;
  if (!json && patched > 0)
    say(`${patched} of them were patched before. ${applied} have this patch already, and would not get it again.`);
  const byCause = [...groupBy(refusals, ({ code }) => code)];
  if (!json && refused > 1) say(...byCause.map(([code, alike]) => `${alike.length} would be refused as ${code}.`));
  if (json) sayJson(previews);
  else say(`${previews.length - refused} would run and ${refused} would be refused. Nothing was changed.`);
  return refused > 0 ? EXIT.refused : EXIT.ok;
}

/** Whoever names entries by their ids, or by their reason, means those. */
function namedBy({ reason }: Flags, ids: string[]): LeftAlone[] {
  if (ids.length > 0) return ['cancelled', 'recovered'];
  return reason === 'cancelled' ? [reason] : [];
}

export async function run(flags: Flags, ids: string[]): Promise<number> {
  const options = await optionsOf(flags);
  return withClient(flags, async (client) => {
    const entries = await selected(client, flags, ids);
    const [id] = ids;
    const include = [...(flags.include ?? []), ...namedBy(flags, ids)];
    if (flags.dryRun) {
      const byCause = groupBy(entries, (entry) => leftAloneAs(entry, (cause) => include.includes(cause)) ?? '');
      for (const [cause, alike] of byCause) if (cause) complain(`${alike.length} would be left alone as ${cause}.`);
      return dryRun(client, byCause.get('') ?? [], options, flags);
    }
    if (id !== undefined && ids.length === 1 && !flags.detach) {
      const { parent } = await client.deadLetters.get(id);
      const question = `${id} was a step of ${parent?.id}, which has ended. Redrive it all the same?`;
      if (parent?.ended && !(await isAgreed(question, flags))) return EXIT.refused;
      return reportOutcome(id, client.deadLetters.redrive(id, options), flags);
    }
    const { perSecond, concurrency, stopAfterFailures, priority } = flags;
    return changeInBulk('Redrive', entries, flags, () =>
      client.deadLetters.redriveAll(entries, {
        ...options,
        perSecond,
        concurrency,
        stopAfterFailures,
        priority,
        include,
      }),
    );
  });
}
