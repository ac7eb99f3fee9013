import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { labelFlags } from './label-flags';
import { say } from './terminal';

export function run(flags: GlobalFlags & { tenant?: string }, name: string): Promise<void> {
  return withClient(flags, async (client) => {
    const inWords = (operation: string, tenant?: string): string =>
      tenant === undefined ? operation : `${operation} for ${tenant}`;
    const [what, paused] = [
      inWords(name, flags.tenant),
      (await client.paused()).map((each) => inWords(each.operation, each.tenant)),
    ];
    await client.resume(name, labelFlags(flags));
    if (paused.includes(what)) say(`${what} is resumed. Its runs come back spread out.`);
    else say(`${what} was not paused.${paused.length > 0 ? ` These are: ${paused.join(', ')}` : ''}`);
  });
}
