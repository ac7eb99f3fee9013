import type { StartOptions } from '../client/starts/start-options';
import { jsonArgument } from './argument';
import { operationOrName, type GlobalFlags } from './config';
import { withClient } from './connection';
import { reportOutcome } from './outcome';
import { say, sayJson } from './terminal';

export async function run(
  flags: GlobalFlags & Omit<StartOptions, 'inline'> & { input: string; wait?: boolean; until?: 'pending' },
  name: string,
): Promise<number | void> {
  const input = jsonArgument('--input', flags.input);
  return withClient(flags, async (client, config) => {
    const { key, delay, at, priority, replace, expires } = flags;
    const { id, result } = await client.start(operationOrName(config, name), input, {
      key,
      delay,
      at,
      priority,
      replace,
      expires,
    });
    if (flags.until) return reportOutcome(id, result({ until: flags.until }), flags);
    if (flags.wait) return reportOutcome(id, result(), flags);
    return flags.json ? sayJson({ id }) : say(id);
  });
}
