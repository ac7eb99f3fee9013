// What a run's workflow knows, from its arguments on.
import { continueAsNew, defineQuery, makeContinueAsNewFunc, setHandler, workflowInfo } from '@temporalio/workflow';
import { withoutGuard } from '../../core/format/stored/guards';
import {
  FORMAT,
  type Identity,
  type Progress,
  QUERIES,
  type RunRequest,
  SIGNALS,
  type StoredValue,
} from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { pastLimits } from '../../core/format/values/stored-value';
import { madeBefore } from '../../core/life/calls';
import { hasNews, hurried, type Inbox, inboxOf, receive, takeoversOf, withReplacement } from '../../core/life/inbox';
import { startAfter } from '../../core/life/takeover';
import { fieldOf } from '../../core/policy/error-classes';
import { commandHandlers, isReplacement } from '../commands';
import { Control } from '../control';
import { Order } from '../key-order';
import { isUnreadable } from '../sandbox/unreadable';

export interface RunState {
  operation: string;
  input: StoredValue;
  start: Start;
  /** Started with Temporal's own SDK or CLI, so nothing has checked it yet. */
  foreign: boolean;
  unfit?: string;
  control: Control;
  order: Order;
  inbox: Inbox;
  /** As far as it is known. */
  identity: Identity;
  /** Set once the attempts have begun. */
  request?: RunRequest;
  /** When the wait ends that it is in, or that a takeover has interrupted. */
  dueAtMs?: number;
  /** Its ending is in history only with the workflow task that is under way. */
  isEndedByFastStart?: true;
}

function whyUnfit(input: StoredValue): string | undefined {
  return isUnreadable(input) ? 'input is not JSON' : pastLimits(input, 'input');
}

function isStart(value: unknown): value is Start {
  return fieldOf(value, 'dogged') === FORMAT;
}

/** For calls that were made inline or in a fast start, whose clocks Temporal knows nothing of. */
export function noteArrival(progress?: Progress): void {
  if (progress?.calls) progress.calls = madeBefore(progress.calls, Date.now());
}

function listen(run: RunState): void {
  const commands = commandHandlers((command) => {
    run.inbox = receive(run.inbox, command, Date.now());
    run.control.cancelled ||= command.type === 'cancel';
  });
  const onReplace = (given: unknown): void => {
    if (isReplacement(given)) run.inbox = withReplacement(run.inbox, given, run.start);
  };
  const onSteered = (how: 'cancelled' | 'retryNow'): void => {
    run.inbox = how === 'cancelled' ? receive(run.inbox, { type: 'cancel' }, Date.now()) : hurried(run.inbox);
  };
  run.control.listen(onSteered, { ...commands, [SIGNALS.replace]: onReplace });
  setHandler(defineQuery(QUERIES.settlement), () => run.inbox.settlement);
  setHandler(defineQuery(QUERIES.replacements), () => run.inbox.replacementIds);
  setHandler(defineQuery(QUERIES.takeovers), () => takeoversOf(run.inbox));
  setHandler(defineQuery(QUERIES.hasNews), () => hasNews(run.inbox));
}

export function readArguments(input: StoredValue, second: unknown): RunState {
  const isOurs = isStart(second);
  const start: Start = isOurs ? withoutGuard(second) : { dogged: FORMAT };
  const unfit = isOurs ? undefined : whyUnfit(input);
  const { workflowType, workflowId, continuedFromExecutionRunId } = workflowInfo();
  const { key = workflowId, keyGiven, variant, pinned } = start;
  const handedOver = start.ending?.progress ?? start.progress;
  if (handedOver?.attempts.at(-1)?.inline && !continuedFromExecutionRunId) noteArrival(handedOver);
  const run: RunState = {
    operation: workflowType,
    input: unfit ? undefined : input,
    start,
    foreign: !isOurs || start.foreign === true,
    unfit,
    control: new Control(),
    order: new Order(start.followers),
    inbox: inboxOf(start),
    identity: { key, keyGiven, variant, pinned },
  };
  listen(run);
  return run;
}

/** Goes on in a new workflow run, with a short history; and if it has been replaced, as the run that took its place. */
export function renew(run: RunState, changes: Partial<Start> = {}): Promise<never> {
  const { input, start, foreign, order, inbox } = run;
  const { waiting, seen, late, joined, cancels, isCancelled, replacement, replacementIds } = inbox;
  const lasting = {
    followers: order.followers,
    answers: seen.length > 0 ? { waiting, seen, late, joined, cancels } : undefined,
    cancelled: isCancelled || undefined,
  };
  if (!replacement) return continueAsNew(input, { ...start, foreign: foreign || undefined, ...lasting, ...changes });
  const { after, parent, parksDoubt } = start;
  const replacing: Start = {
    ...startAfter(start, replacement),
    ...lasting,
    after,
    parent,
    parksDoubt,
    replacements: replacementIds,
  };
  return makeContinueAsNewFunc({ memo: { dogged: replacement.memo } })(replacement.input, replacing);
}
