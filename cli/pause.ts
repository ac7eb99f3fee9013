import { ConfigurationError } from '../core/policy/check-settings';
import { type GlobalFlags, operationNamed, operationsIn } from './config';
import { withClient } from './connection';
import { auditOf } from './dlq/selection';
import { say, sayJson } from './terminal';
import { pauseInWords } from './words';

/** With no name, it lists the pauses. */
export function run(flags: GlobalFlags & { by?: string; note?: string; for?: string }, name?: string): Promise<void> {
  return withClient(flags, async (client, config) => {
    if (name !== undefined) {
      // A misspelt name would pause nothing, and say that it had.
      const operation = operationsIn(config).length > 0 ? operationNamed(config, name) : name;
      await client.pause(operation, { ...auditOf(flags), for: flags.for });
    } else if (flags.for ?? flags.note) throw new ConfigurationError('name the operation to pause');
    const pauses = (await client.paused()).filter(({ operation }) => operation === (name ?? operation));
    if (flags.json) sayJson(pauses);
    else say(...(pauses.length > 0 ? pauses.map(pauseInWords) : ['No operation is paused.']));
  });
}
