import { portable } from '../client/dead-letters/portable';
import { stateOfRun } from '../core/life/key';
import type { GlobalFlags } from './config';
import { withClient } from './connection';
import { facts, say, sayJson } from './terminal';
import { attemptLines, errorInWords, timeInWords, waitFacts } from './words';

export async function run(flags: GlobalFlags, id: string): Promise<void> {
  const status = await withClient(flags, (client) => client.status(id));
  const { reason, error, nextAttemptAt, deadLetterId, url, events, isWorkflow } = status;
  const [state, value] = [stateOfRun(status), portable(status.value)];
  const pending = status.pending && { ...status.pending, data: portable(status.pending.data) };
  if (flags.json) return sayJson({ ...status, value, pending });
  const ofSteps = isWorkflow && ['It is a workflow of your own. "dogged history" tells of its steps.'];
  say(
    ...facts({
      Run: id,
      State: reason && reason !== state ? `${state} (${reason})` : state,
      Error: isWorkflow && error && errorInWords(error),
      ...waitFacts(status),
      'Next attempt': nextAttemptAt && timeInWords(nextAttemptAt),
      Events: events && `${events.succeeded} succeeded, ${events.failed} failed, ${events.left} left`,
      Value: JSON.stringify(value),
      'Dead letter': deadLetterId,
      History: url,
    }),
    '',
    ...(ofSteps ?? events?.causes ?? attemptLines(status)),
  );
}
