import { connectionOf } from '../../client/client';
import { requestOfBulk } from '../../client/dead-letters/bulk-progress';
import type { GlobalFlags } from '../config';
import { withClient } from '../connection';
import { EXIT } from '../exit';
import { complain, counted, facts, isAgreed, safe, say } from '../terminal';
import { differenceLines } from '../words';
import { follow } from './bulk';
import { auditOf } from './selection';

type Flags = GlobalFlags & { by?: string; detach?: boolean; yes?: boolean };

export function run(flags: Flags, id: string): Promise<number> {
  return withClient(flags, async (client) => {
    const bulk = client.deadLetters.bulk(id);
    const [{ action, state }, { by, note, value, forced }] = await Promise.all([
      bulk.progress(),
      requestOfBulk(connectionOf(client), id),
    ]);
    const show = (lines: string[]): void => lines.forEach((line) => (flags.json ? complain(safe(line)) : say(line)));
    show(facts({ Change: forced ? `${action}, FORCED` : action, By: by, Why: note, Value: value }));
    let count = 0;
    for await (const { id: entry, refusal, difference, mayHappenTwice } of bulk.entries()) {
      if (!refusal) count++;
      const heading = mayHappenTwice ? `${entry} may happen twice` : entry;
      show(
        refusal
          ? [`${entry} would be skipped: ${refusal.message}`]
          : [heading, ...differenceLines(difference, Infinity)],
      );
    }
    if (state === 'proposed' && !(await isAgreed(`Approve it for ${counted(count, 'dead letter')}?`, flags)))
      return EXIT.refused;
    await client.deadLetters.approve(id, { by: auditOf(flags).by ?? '' });
    return flags.detach ? EXIT.ok : follow(bulk, flags);
  });
}
