import { withClient } from '../connection';
import { counted, say, sayJson } from '../terminal';
import { changeInBulk } from './bulk';
import { auditOf, type ChangeFlags, selected } from './selection';

export function run(flags: ChangeFlags, ids: string[]): Promise<number | void> {
  return withClient(flags, async (client) => {
    const entries = await selected(client, flags, ids);
    const [id] = ids;
    if (flags.dryRun) {
      if (flags.json) return sayJson(entries.map((entry) => ({ id: entry.id })));
      for (const entry of entries) say(entry.id);
      return say(`${counted(entries.length, 'dead letter')} would be discarded. Nothing was changed.`);
    }
    if (id === undefined || ids.length > 1) {
      return changeInBulk('Discard', entries, flags, () =>
        client.deadLetters.discardAll(entries, { ...auditOf(flags), perSecond: flags.perSecond }),
      );
    }
    await client.deadLetters.discard(id, auditOf(flags));
    return flags.json ? sayJson({ id, state: 'discarded' }) : say(`${id} is discarded`);
  });
}
