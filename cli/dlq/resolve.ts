import { connectionOf } from '../../client/client';
import { proposeOne } from '../../client/dead-letters/propose-one';
import { jsonArgument } from '../argument';
import { withClient } from '../connection';
import { say, sayJson } from '../terminal';
import { follow } from './bulk';
import { auditOf, type ChangeFlags } from './selection';

export function run(flags: ChangeFlags & { value?: string }, id: string): Promise<number | void> {
  const options = {
    ...auditOf(flags),
    value: flags.value === undefined ? undefined : jsonArgument('--value', flags.value),
  };
  return withClient(flags, async (client) => {
    if (flags.needsApproval) return follow(await proposeOne(connectionOf(client), 'resolve', id, options), flags);
    await client.deadLetters.resolve(id, options);
    return flags.json ? sayJson({ id, state: 'resolved' }) : say(`${id} is resolved`);
  });
}
