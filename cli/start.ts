import { jsonArgument } from './argument';
import { type GlobalFlags, operationNamed, operationsIn } from './config';
import { withClient } from './connection';
import { reportOutcome } from './outcome';
import { say, sayJson } from './terminal';

export async function run(
  flags: GlobalFlags & { input: string; key?: string; wait?: boolean },
  name: string,
): Promise<number | void> {
  const input = jsonArgument('--input', flags.input);
  return withClient(flags, async (client, config) => {
    const operation = operationsIn(config).length > 0 ? operationNamed(config, name) : name;
    const { id, result } = await client.start(operation, input, { key: flags.key });
    if (flags.wait) return reportOutcome(id, result(), flags);
    return flags.json ? sayJson({ id }) : say(id);
  });
}
