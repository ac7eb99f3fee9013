import { portable } from '../client/dead-letters/portable';
import { OperationFailedError } from '../core/format/errors/public-errors';
import type { Outcome, PendingOutcome } from '../core/format/outcome';
import { EXIT } from './exit';
import { counted, say, sayJson } from './terminal';

/** Prints how a run ended. Only a success, or a wait that was to end once it is pending, gives the exit code 0. */
export async function reportOutcome(
  id: string,
  waiting: Promise<Outcome | PendingOutcome>,
  { json }: { json?: boolean },
): Promise<number> {
  try {
    const outcome = await waiting;
    if (outcome.status === 'pending') {
      const data = portable(outcome.data);
      if (json) sayJson({ id, ...outcome, data });
      else say(`${id} is pending${data === undefined ? '' : `: ${JSON.stringify(data)}`}`);
      return EXIT.ok;
    }
    const { status, attempts, deadLetterId } = outcome;
    const value = portable(outcome.value);
    if (json) sayJson({ id, ...outcome, value });
    else {
      say(
        `${id} ${status} after ${counted(attempts.at(-1)?.attempt ?? 0, 'attempt')}${value === undefined ? '' : `: ${JSON.stringify(value)}`}`,
      );
      if (attempts.some((attempt) => attempt.outcome === 'reconciled'))
        say('It had already happened, so it was not run again.');
      if (deadLetterId) say(`It is parked as ${deadLetterId}`);
    }
    return status === 'succeeded' ? EXIT.ok : EXIT.failed;
  } catch (error) {
    if (!json || !(error instanceof OperationFailedError)) throw error;
    const { reason, cause, attempts, deadLetterId } = error;
    sayJson({ id, status: 'failed', reason, error: cause, attempts, deadLetterId });
    return EXIT.failed;
  }
}
