import { connectionOf, type DoggedClient } from '../../client/client';
import { previewInBulk } from '../../client/dead-letters/ask';
import type { RedriveOptions } from '../../client/dead-letters/change-request';
import { READS_AT_ONCE } from '../../client/dead-letters/find';
import { proposeOne } from '../../client/dead-letters/propose-one';
import { type DeadLetterSummary, wasLeftUnpatched } from '../../client/dead-letters/read';
import { type LeftAlone, type Preview, UNPATCHED } from '../../core/format/stored/dead-letter';
import { refuse } from '../../core/policy/check-settings';
import { mapConcurrently, groupBy } from '../../core/runtime/collections';
import { jsonArgument } from '../argument';
import { withClient } from '../connection';
import { EXIT } from '../exit';
import { loadDefault } from '../module';
import { reportOutcome } from '../outcome';
import { complain, isAgreed, say, sayJson } from '../terminal';
import { differenceLines } from '../words';
import { changeInBulk, follow } from './bulk';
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

type Tried = Preview & { id: string };

function verdictLines(tried: Tried): string[] {
  const { id, refusal, asksReconcile, difference, differenceCut, alreadyApplied, parentEnded } = tried;
  const parts = [
    `would run${alreadyApplied ? ' as it stands, since this patch is already applied' : ''}`,
    asksReconcile && 'after asking reconcile',
    tried.keepsIdempotencyKey && 'under its old idempotency key',
    tried.mayHappenTwice && 'by force, and may happen twice',
    parentEnded && `though ${parentEnded} may have gone on without it`,
  ];
  const verdict = refusal ? `refused: ${refusal.message}` : parts.filter(Boolean).join(', ');
  return [`${id} ${verdict}`, ...differenceLines(difference), ...(differenceCut ? ['  (cut, as it is large)'] : [])];
}

async function dryRun(
  entries: DeadLetterSummary[],
  preview: (id: string) => Promise<Preview>,
  { json }: Flags,
): Promise<number> {
  const previews: Tried[] = [];
  const leftAlone: LeftAlone[] = [];
  for await (const tried of mapConcurrently(entries, READS_AT_ONCE, async ({ id }) => ({
    id,
    ...(await preview(id)),
  }))) {
    const cause = tried.refusal?.leftAloneAs;
    if (cause) leftAlone.push(cause);
    else previews.push(tried);
    if (!json && !cause) say(...verdictLines(tried));
  }
  for (const [cause, alike] of groupBy(leftAlone, (each) => each))
    complain(`${alike.length} would be left alone as ${cause}.`);
  const refusals = previews.flatMap(({ refusal }) => refusal ?? []);
  const code = refusals.length > 0 ? EXIT.refused : EXIT.ok;
  if (json) {
    sayJson(previews);
    return code;
  }
  const countOf = (field: keyof Preview): number => previews.filter((each) => each[field]).length;
  if (countOf('patchedBefore') > 0)
    say(
      `${countOf('patchedBefore')} of them were patched before. ${countOf('alreadyApplied')} have this patch already, and would not get it again.`,
    );
  const byCause = refusals.length > 1 ? [...groupBy(refusals, (refusal) => refusal.code)] : [];
  say(...byCause.map(([cause, alike]) => `${alike.length} would be refused as ${cause}.`));
  if (countOf('mayHappenTwice') > 0) say(`${countOf('mayHappenTwice')} would run by force, and may happen twice.`);
  say(`${previews.length - refusals.length} would run and ${refusals.length} would be refused. Nothing was changed.`);
  return code;
}

async function redriveOne(client: DoggedClient, id: string, options: RedriveOptions, flags: Flags): Promise<number> {
  const { parent } = await client.deadLetters.get(id);
  const question = `${id} was a step of ${parent?.id}, which has ended. Redrive it all the same?`;
  if (parent?.ended && !(await isAgreed(question, flags))) return EXIT.refused;
  const outcome = client.deadLetters.redrive(id, options);
  const code = await reportOutcome(id, outcome, flags);
  if (code !== EXIT.ok || !(await wasLeftUnpatched(connectionOf(client), id, await outcome))) return code;
  complain(`${id}: ${UNPATCHED}.`);
  return EXIT.failed;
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
    const isOne = id !== undefined && ids.length === 1 && !flags.detach;
    if (flags.dryRun) {
      const preview = (each: string): Promise<Preview> =>
        isOne
          ? client.deadLetters.preview(each, options)
          : previewInBulk(connectionOf(client), each, { ...options, include });
      return dryRun(entries, preview, flags);
    }
    if (isOne && flags.needsApproval)
      return follow(await proposeOne(connectionOf(client), 'redrive', id, options), flags);
    if (isOne) return redriveOne(client, id, options, flags);
    const { perSecond, concurrency, stopAfterFailures, priority } = flags;
    const pace = { perSecond, concurrency, stopAfterFailures, priority };
    return changeInBulk(client, 'redrive', entries, flags, { ...options, ...pace, include });
  });
}
