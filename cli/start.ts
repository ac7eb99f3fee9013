import type { StartOptions } from '../client/start';
import { jsonArgument } from './argument';
import { type GlobalFlags, operationNamed, operationsIn } from './config';
import { withClient } from './connection';
import { reportOutcome } from './outcome';
import { say, sayJson } from './terminal';

export async function run(
  flags: GlobalFlags & Omit<StartOptions, 'inline'> & { input: string; wait?: boolean },
  name: string,
): Promise<number | void> {
  const input = jsonArgument('--input', flags.input);
  return withClient(flags, async (client, config) => {
    const operation = operationsIn(config).length > 0 ? operationNamed(config, name) : name;
    const { key, delay, at, priority } = flags;
    const { id, result } = await client.start(operation, input, { key, delay, at, priority });
    if (flags.wait) return reportOutcome(id, result(), flags);
    return flags.json ? sayJson({ id }) : say(id);
  });
}
