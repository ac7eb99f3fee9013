import { ConfigurationError } from '../core/policy/check-settings';
import { runIdOf } from '../core/runtime/ids';
import { jsonArgument } from './argument';
import { operationOrName, type GlobalFlags } from './config';
import { withClient } from './connection';
import { say } from './terminal';

export async function run(
  flags: GlobalFlags & { value?: string; error?: string; final?: boolean; id?: string; idempotencyKey?: string },
  name: string,
  key: string,
): Promise<void> {
  const { value, error, final, id, idempotencyKey } = flags;
  if (value === undefined && error === undefined) throw new ConfigurationError('give --value or --error');
  const answer =
    value === undefined
      ? { error: Object.assign(new Error(error), final && { retryable: false }) }
      : { value: jsonArgument('--value', value) };
  await withClient(flags, (client, config) =>
    client.settle(operationOrName(config, name), key, { ...answer, id, idempotencyKey }),
  );
  say(`${runIdOf(name, key)} has its answer`);
}
