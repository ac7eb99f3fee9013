// What a run's workflow knows, from its arguments on.
import {
  CancellationScope,
  continueAsNew,
  defineQuery,
  makeContinueAsNewFunc,
  patched,
  setDefaultQueryHandler,
  setHandler,
  workflowInfo,
} from '@temporalio/workflow';
import { withoutGuard } from '../../core/format/stored/guards';
import { LARGEST_PAYLOAD_BYTES } from '../../core/format/stored/held';
import {
  AHEAD_OF_HISTORY,
  FORMAT,
  type Identity,
  type Progress,
  QUERIES,
  type RunRequest,
  SIGNALS,
  type StoredValue,
} from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { jsonBytes } from '../../core/format/values/limits';
import { pastLimits } from '../../core/format/values/stored-value';
import { madeBefore } from '../../core/life/calls';
import { hasNews, hurried, type Inbox, inboxOf, receive, takeoversOf, withReplacement } from '../../core/life/inbox';
import { startAfter } from '../../core/life/takeover';
import { fieldOf } from '../../core/policy/error-classes';
import { local } from '../activity-proxies';
import { commandHandlers, isReplacement } from '../commands';
import { Control } from '../control';
import { takeHeld } from '../held';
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

export function hasHeldPart(second: unknown): second is Start & Required<Pick<Start, 'held'>> {
  return isStart(second) && Array.isArray(second.held);
}

export async function withHeldPart({ held, ...start }: Start & Required<Pick<Start, 'held'>>): Promise<Start> {
  // Signals wait for their handlers, and queries do not.
  setDefaultQueryHandler(() => {
    throw new Error(AHEAD_OF_HISTORY);
  });
  const { value, answers = start.answers } = await takeHeld(held);
  setDefaultQueryHandler(undefined);
  return {
    ...start,
    answers,
    ending: start.ending && { ...start.ending, value: value === undefined ? start.ending.value : value },
  };
}

export function readArguments(input: StoredValue, second: unknown): RunState {
  const isOurs = isStart(second);
  const start: Start = isOurs ? withoutGuard(second) : { dogged: FORMAT };
  const unfit = isOurs ? undefined : whyUnfit(input);
  const { workflowType, workflowId, continuedFromExecutionRunId } = workflowInfo();
  const { key = workflowId, keyGiven, variant, pinned, labels } = start;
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
    identity: { key, keyGiven, variant, pinned, labels },
  };
  listen(run);
  return run;
}

/** The arguments of the next workflow run: this one's, or those of the run that has taken its place. */
function nextArguments(
  { input, start, foreign, order, inbox }: RunState,
  changes: Partial<Start>,
): [StoredValue, Start] {
  const { waiting, seen, late, joined, cancels, isCancelled, replacement, replacementIds } = inbox;
  const lasting = {
    followers: order.followers,
    answers: seen.length > 0 ? { waiting, seen, late, joined, cancels } : undefined,
    cancelled: isCancelled || undefined,
  };
  if (!replacement) return [input, { ...start, foreign: foreign || undefined, ...lasting, ...changes }];
  const { after, parent, parksDoubt } = start;
  return [
    replacement.input,
    { ...startAfter(start, replacement), ...lasting, after, parent, parksDoubt, replacements: replacementIds },
  ];
}

function continueWith({ inbox: { replacement } }: RunState, args: [StoredValue, Start]): Promise<never> {
  return replacement ? makeContinueAsNewFunc({ memo: { dogged: replacement.memo } })(...args) : continueAsNew(...args);
}

/** A command may come while the answers are being put away, and they are then put away again with it. */
async function renewWithAnswersHeld(run: RunState, changes: Partial<Start>): Promise<never> {
  const { inbox } = run;
  const { answers } = nextArguments(run, changes)[1];
  const held = (await CancellationScope.nonCancellable(() => local['dogged.hold']({ answers }))) as Start['held'];
  if (run.inbox !== inbox) return renewWithAnswersHeld(run, changes);
  const [input, start] = nextArguments(run, changes);
  return continueWith(run, [input, { ...start, answers: undefined, held }]);
}

/** Goes on in a new workflow run, with a short history; and if it has been replaced, as the run that took its place. */
export function renew(run: RunState, changes: Partial<Start> = {}): Promise<never> {
  const args = nextArguments(run, changes);
  const isTooLarge = args[1].answers !== undefined && jsonBytes(args) > LARGEST_PAYLOAD_BYTES;
  return isTooLarge && patched('hold-large-answers') ? renewWithAnswersHeld(run, changes) : continueWith(run, args);
}

/** More than one value of the largest size could not be read back in one step. The first of them is about to end the run. */
export function hasTooManyAnswersToRenew({ inbox: { waiting, late } }: RunState): boolean {
  return jsonBytes([waiting, late]) > LARGEST_PAYLOAD_BYTES && patched('no-renewal-with-large-answers');
}
