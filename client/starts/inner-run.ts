import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { Outcome } from '../../core/format/outcome';
import { noProgress } from '../../core/format/progress';
import type { WorkflowResult } from '../../core/format/stored/activity-contracts';
import { callsOfAttempts } from '../../core/format/stored/read-calls';
import { TemporalConnection } from '../connection/connection';
import { act, type Asked } from '../dead-letters/ask';
import { hasParkedPayment } from '../runs/contradictions';
import { awaitResult, outcomeOrThrow, startRun, type RunSpec } from '../runs/runs';

// A call inside a call keeps its key from one outer attempt to the next, so it may meet the run that it left before.

const BY_THE_OUTER_RUN = { by: 'its outer run', isAutomatic: true, include: ['parent-ended' as const] } satisfies Asked;

/** Waits for that run. If it had failed, the outer attempt means it to be tried again, and this does so. */
export async function resumeInnerRun<Value>(
  connection: TemporalConnection,
  spec: RunSpec,
  wasOpen: boolean,
): Promise<Outcome<Value>> {
  const { id } = spec;
  const result = await awaitResult(connection, id);
  const expiresAtMs = spec.start.progress?.expiresAtMs;
  const hasExpired = Date.now() > (expiresAtMs ?? Infinity);
  if (wasOpen || hasExpired || 'outcome' in result || ['cancelled', 'terminated'].includes(result.failure.reason))
    return outcomeOrThrow(id, result);
  const { deadLetterId, attempts, record } = result.failure;
  if (deadLetterId === undefined) {
    if (await hasParkedPayment(connection, id)) return outcomeOrThrow(id, result);
    const progress = { ...noProgress(), expiresAtMs, ...(record ?? { calls: callsOfAttempts(attempts) }) };
    await startRun(connection, { ...spec, start: { ...spec.start, progress }, isAgain: true });
  } else {
    try {
      return outcomeOrThrow(id, await act<WorkflowResult>(connection, deadLetterId, 'redrive', BY_THE_OUTER_RUN));
    } catch (error) {
      // Someone has resolved or discarded it, or it is not safe to run. Its latest run says how it stands.
      if (!(error instanceof DeadLetterError)) throw error;
    }
  }
  return outcomeOrThrow(id, await awaitResult(connection, id));
}
