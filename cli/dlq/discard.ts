import { withClient } from '../connection';
import { EXIT } from '../exit';
import { complain, counted, isAgreed, say, sayJson } from '../terminal';
import { changeInBulk } from './bulk';
import { auditOf, type ChangeFlags, selected } from './selection';

export function run(flags: ChangeFlags & { force?: boolean }, ids: string[]): Promise<number | void> {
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
        client.deadLetters.discardAll(entries, {
          ...auditOf(flags),
          perSecond: flags.perSecond,
          include: flags.include,
        }),
      );
    }
    if (entries[0]?.inDoubt) {
      complain(`${id} has an attempt that may have acted, so money may have moved.`);
      if (!(await isAgreed('Discard it all the same?', flags))) return EXIT.refused;
    }
    await client.deadLetters.discard(id, { ...auditOf(flags), force: flags.force });
    return flags.json ? sayJson({ id, state: 'discarded' }) : say(`${id} is discarded`);
  });
}
