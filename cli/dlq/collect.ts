import { withClient } from '../connection';
import { counted, say, sayJson } from '../terminal';
import { auditOf, type ChangeFlags } from './selection';

export async function run(flags: ChangeFlags): Promise<void> {
  const { dryRun } = flags;
  const found = await withClient(flags, (client) => client.deadLetters.collect({ by: auditOf(flags).by, dryRun }));
  if (flags.json) return sayJson(found);
  for (const { kind, id, deadLetterId } of found) {
    const parked = deadLetterId ? `is parked as ${deadLetterId}` : 'is being parked';
    say(`The ${kind} ${id} ${dryRun ? 'would be parked' : parked}`);
  }
  const summary = dryRun
    ? 'would be collected. Nothing was changed.'
    : 'collected. Each may have acted, so it is in doubt.';
  say(
    found.length === 0
      ? 'Nothing was terminated or timed out, and left unparked.'
      : `${counted(found.length, 'workflow')} ${summary}`,
  );
}
