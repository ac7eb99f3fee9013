import { connectionOf } from '../../client/client';
import { proposeOne } from '../../client/dead-letters/propose-one';
import { withClient } from '../connection';
import { EXIT } from '../exit';
import { complain, counted, isAgreed, say, sayJson } from '../terminal';
import { changeInBulk, follow } from './bulk';
import { auditOf, type ChangeFlags, selected } from './selection';

export function run(flags: ChangeFlags & { force?: boolean }, ids: string[]): Promise<number | void> {
  return withClient(flags, async (client) => {
    const entries = await selected(client, flags, ids);
    const [id] = ids;
    if (flags.dryRun) {
      if (flags.json) return sayJson(entries.map((entry) => ({ id: entry.id, inDoubt: entry.inDoubt })));
      for (const entry of entries) say(entry.inDoubt ? `${entry.id} is in doubt` : entry.id);
      const inDoubt = entries.filter((entry) => entry.inDoubt).length;
      const others =
        inDoubt > 0 ? `, and ${inDoubt} in doubt only if reconcile finds no call, or you overrule the doubt` : '';
      return say(
        `${counted(entries.length - inDoubt, 'dead letter')} would be discarded${others}. Nothing was changed.`,
      );
    }
    if (id === undefined || ids.length > 1) {
      const { perSecond, include } = flags;
      return changeInBulk(client, 'discard', entries, flags, { ...auditOf(flags), perSecond, include });
    }
    if (entries[0]?.inDoubt) {
      const { keysInDoubt } = await client.deadLetters.get(id);
      complain(`${id} has an attempt that may have acted, so money may have moved.`);
      for (const key of keysInDoubt) complain(`Ask the provider about the idempotency key ${key}.`);
      if (!(await isAgreed('Discard it all the same?', flags))) return EXIT.refused;
    }
    const options = { ...auditOf(flags), force: flags.force };
    if (flags.needsApproval) return follow(await proposeOne(connectionOf(client), 'discard', id, options), flags);
    await client.deadLetters.discard(id, options);
    return flags.json ? sayJson({ id, state: 'discarded' }) : say(`${id} is discarded`);
  });
}
