// A run's end: decide it, tell of it once history holds the decision, and hand the key on to its dead letter.
import { patched, upsertMemo, workflowInfo } from '@temporalio/workflow';
import type { Activities } from '../../core/format/stored/activity-contracts';
import type { Answer } from '../../core/format/stored/answers';
import { authorOfEnding, endedAs } from '../../core/format/stored/outcomes';
import { HANDED_ON, type RunResult, type StoredOutcome } from '../../core/format/stored/run';
import { hasLeaf, mayBeRounded } from '../../core/format/values/stored-value';
import { withoutStanding } from '../../core/life/calls';
import { decide, type Decision, endingAtClose, takeLate, takeUnused } from '../../core/life/run';
import { local, remote } from '../activity-proxies';
import { passOn } from '../answers';
import { sendCommand } from '../commands';
import { OperationFailure } from './failure';
import type { RunState } from './run-state';

/** A normal activity begins only once the workflow task that has asked for it is in history. A local one runs inside it. */
function onceDecided(): Activities {
  return remote({ allowEagerDispatch: true });
}

/** In the histories of earlier releases, what a run has not acted on plays no part in its ending. */
function decideAsReleased({ inbox, start }: RunState, ended: RunResult): Decision {
  const decision = decide({ ...inbox, waiting: [] }, ended, start, true);
  return { ...decision, isFinal: true, inbox: { ...decision.inbox, waiting: inbox.waiting } };
}

/** Resolves to the id of its dead letter, if it has one. */
async function tell(run: RunState, decision: Decision): Promise<string | undefined> {
  const { ending, isParked, cancel, hasValueComing, isFinal } = decision;
  const { operation, input, start, foreign, unfit, identity } = run;
  const { source, conflictsWith, redriveOf, parent, outerRun, undoes, replaced, askedBy } = start;
  const tellsOutcome = (run.request?.plan ?? start.plan)?.tellsOutcome;
  const about = { operation, ...identity, input, source, tellsOutcome };
  if (isParked && ending.status !== 'succeeded') {
    const keepBytes = foreign && !start.foreign && (unfit !== undefined || hasLeaf(input, mayBeRounded));
    const origin = {
      conflictsWith,
      redriveOf,
      askedBy,
      parent,
      outerRun,
      undoes,
      isTakeover: replaced && (true as const),
    };
    const parked = { ...about, ...origin, keepBytes, failure: ending, cancel, hasValueComing };
    return (isFinal ? local : onceDecided())['dogged.park'](parked);
  }
  if (!tellsOutcome && !source?.outcomeTopic) return undefined;
  // A conflict that is resolved has called nothing, and is no ending of the key.
  if (conflictsWith && start.ending && patched('no-outcome-of-a-conflict')) return undefined;
  const activities = !isFinal && patched('tell-once-decided') ? onceDecided() : local;
  await activities['dogged.tell']({
    ...about,
    ...endedAs(ending, redriveOf !== undefined),
    ...authorOfEnding(ending, askedBy, cancel),
    at: new Date().toISOString(),
    name: workflowInfo().runId,
  });
  return undefined;
}

/** The run closes in the task that finds nothing left, and a signal that meets that task has it done again. */
async function handOn(run: RunState, deadLetterId: string, isAsReleased: boolean): Promise<void> {
  for (let late = takeLate(run.inbox); late; late = takeLate(run.inbox)) {
    run.inbox = late.inbox;
    if (!isAsReleased) upsertMemo({ [HANDED_ON]: true });
    const { command } = late;
    if (isAsReleased && (command.type !== 'settle' || late.isAfterAValue)) continue;
    const isSent = await sendCommand(deadLetterId, command);
    if (!isSent && command.type === 'settle') await passOnFrom(run, command.answer);
  }
}

function passOnFrom({ operation, identity: { key } }: RunState, answer: Answer): Promise<void> {
  const { workflowId, runId } = workflowInfo();
  return passOn({ operation, key, answer, after: { workflowId, runId } });
}

/** As when an invoice was paid by link while its card was being charged. Like `handOn`, it must come last. */
async function passOnUnused(run: RunState, ending: RunResult): Promise<void> {
  for (let unused = takeUnused(run.inbox, ending); unused.answers.length > 0; unused = takeUnused(run.inbox, ending)) {
    run.inbox = unused.inbox;
    for (const answer of unused.answers) await passOnFrom(run, answer);
  }
}

export async function finish(run: RunState, ended: RunResult): Promise<StoredOutcome> {
  const isAsReleased = ended.status !== 'succeeded' && !patched('tell-once-decided');
  const decision = isAsReleased
    ? decideAsReleased(run, ended)
    : decide(run.inbox, ended, run.start, !run.isEndedByFastStart);
  const { attempts, calls, keyNumber } = decision.ending.progress;
  run.inbox = decision.inbox;
  const deadLetterId = await tell(run, decision);
  await run.order.releaseFollowers();
  if (!deadLetterId) await passOnUnused(run, decision.ending);
  const ending = endingAtClose(run.inbox, decision);
  const outcome = 'reason' in ending ? `${ending.status} (${ending.reason})` : ending.status;
  run.control.show({ Outcome: outcome, 'Dead letter': deadLetterId }, attempts);
  if (deadLetterId && !(isAsReleased && ending.status === 'recovered')) await handOn(run, deadLetterId, isAsReleased);
  if (ending.status === 'succeeded')
    return {
      status: ending.status,
      value: ending.value,
      givenAs: ending.givenAs,
      attempts,
      calls: withoutStanding(calls),
    };
  const { status, value, reason, error } = ending;
  if (status === 'recovered') return { status, value, attempts, deadLetterId, reason, error };
  const record = deadLetterId ? undefined : { calls, keyNumber };
  throw new OperationFailure(workflowInfo().workflowId, { reason, error, attempts, deadLetterId, record });
}
