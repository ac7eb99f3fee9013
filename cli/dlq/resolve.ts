import { jsonArgument } from '../argument';
import { withClient } from '../connection';
import { say, sayJson } from '../terminal';
import { auditOf, type ChangeFlags } from './selection';

export async function run(flags: ChangeFlags & { value?: string }, id: string): Promise<void> {
  const value = flags.value === undefined ? undefined : jsonArgument('--value', flags.value);
  await withClient(flags, (client) => client.deadLetters.resolve(id, { ...auditOf(flags), value }));
  return flags.json ? sayJson({ id, state: 'resolved' }) : say(`${id} is resolved`);
}
