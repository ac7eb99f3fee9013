import type { ErasureResult } from '../client/subjects/erase';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { auditOf } from './dlq/selection';
import { EXIT } from './exit';
import { complain, isAgreed, safe, say, sayJson } from './terminal';

type Flags = GlobalFlags & { by?: string; note?: string; dryRun?: boolean; yes?: boolean };

function report({ erased, kept, beyondReach }: ErasureResult, isDone: boolean): string[] {
  const section = (title: string, lines: string[]): string[] =>
    lines.length > 0 ? [title, ...lines.map((line) => `  ${line}`)] : [];
  return [
    ...section(
      isDone ? 'Erased:' : 'To be erased:',
      erased.map(({ id }) => id),
    ),
    ...section(
      'Kept:',
      kept.map(({ id, why }) => `${id}: ${why}`),
    ),
    ...section('Beyond its reach:', beyondReach),
  ];
}

export function run(flags: Flags, subject: string): Promise<number> {
  const { by = '', note } = auditOf(flags);
  return withClient(flags, async (client) => {
    const show = (result: ErasureResult, isDone: boolean): number => {
      if (flags.json) sayJson(result);
      else
        say(
          ...report(result, isDone),
          `${result.erased.length} ${isDone ? 'erased' : 'would be erased'}, and ${result.kept.length} kept.`,
        );
      if (result.kept.length > 0) return EXIT.failed;
      return result.erased.length > 0 ? EXIT.ok : EXIT.notFound;
    };
    if (flags.dryRun || !flags.yes) {
      const plan = await client.erase({ subject, by, note, dryRun: true });
      if (flags.dryRun) return show(plan, false);
      for (const line of report(plan, false)) complain(safe(line));
      if (!(await isAgreed(`Erase ${subject}? This cannot be undone.`, flags))) return EXIT.refused;
    }
    complain('Temporal may take a minute to delete them. If this is cut off, a worker goes on.');
    return show(await client.erase({ subject, by, note }), true);
  });
}
