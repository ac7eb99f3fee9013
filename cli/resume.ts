import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { say } from './terminal';

export function run(flags: GlobalFlags, name: string): Promise<void> {
  return withClient(flags, async (client) => {
    const paused = (await client.paused()).map(({ operation }) => operation);
    await client.resume(name);
    if (paused.includes(name)) say(`${name} is resumed. Its runs come back spread out.`);
    else say(`${name} was not paused.${paused.length > 0 ? ` These are: ${paused.join(', ')}` : ''}`);
  });
}
