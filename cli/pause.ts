import { connectionOf } from '../client/client';
import { breakersHolding } from '../client/pauses/breaker-log';
import { ConfigurationError } from '../core/policy/check-settings';
import { operationOrName, type GlobalFlags } from './config';
import { withClient } from './connection';
import { auditOf } from './dlq/selection';
import { labelFlags } from './label-flags';
import { say, sayJson } from './terminal';
import { pauseInWords } from './words';

/** With no name, it lists the pauses. */
export function run(
  flags: GlobalFlags & { by?: string; note?: string; for?: string; tenant?: string },
  name?: string,
): Promise<void> {
  return withClient(flags, async (client, config) => {
    if (name !== undefined) {
      // A misspelt name would pause nothing, and say that it had.
      await client.pause(operationOrName(config, name), { ...auditOf(flags), for: flags.for, ...labelFlags(flags) });
    } else if (flags.for ?? flags.note ?? flags.tenant) throw new ConfigurationError('name the operation to pause');
    const pauses = (await client.paused()).filter(({ operation }) => operation === (name ?? operation));
    if (flags.json) sayJson(pauses);
    else say(...(pauses.length > 0 ? pauses.map(pauseInWords) : ['No operation is paused.']));
    if (name !== undefined || flags.json) return;
    for (const { breaker, why, sinceMs } of await breakersHolding(connectionOf(client)))
      say(`The shared breaker "${breaker}" is open (${why}) since ${new Date(sinceMs).toISOString()}.`);
  });
}
