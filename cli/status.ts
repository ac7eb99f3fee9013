import { portable } from '../client/dead-letters/portable';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { facts, say, sayJson } from './terminal';
import { attemptLines, relative } from './words';

export async function run(flags: GlobalFlags, id: string): Promise<void> {
  const status = await withClient(flags, (client) => client.status(id));
  const { state, reason, nextAttemptAt: due, waitingFor, deadLetterId, url, attempts, events } = status;
  const value = portable(status.value);
  const pending = status.pending && { ...status.pending, data: portable(status.pending.data) };
  if (flags.json) return sayJson({ ...status, value, pending });
  say(
    ...facts({
      Run: id,
      State: reason ? `${state} (${reason})` : state,
      'Waiting for': waitingFor,
      'Next attempt': due && `${due} (${relative(due)})`,
      'Pending until': pending && `${pending.until} (${relative(pending.until)})`,
      Events: events && `${events.succeeded} succeeded, ${events.failed} failed, ${events.left} left`,
      Value: JSON.stringify(value),
      'Dead letter': deadLetterId,
      History: url,
    }),
    '',
    ...(events?.causes ?? attemptLines(attempts)),
  );
}
