// What a run's workflow knows, from its arguments on.
import { continueAsNew, makeContinueAsNewFunc, workflowInfo } from '@temporalio/workflow';
import { withoutGuard } from '../../core/format/stored/guards';
import { FORMAT, type Identity, type RunRequest, type Start, type StoredValue } from '../../core/format/stored/run';
import { pastLimits } from '../../core/format/values/stored-value';
import { fieldOf } from '../../core/policy/error-classes';
import { Control } from '../control';
import { Order } from '../key-order';
import { isUnreadable } from '../sandbox/unreadable';
import { AnswerBox } from './answers';
import { Replacements } from './replacements';

export interface RunState {
  operation: string;
  input: StoredValue;
  start: Start;
  /** Started with Temporal's own SDK or CLI, so nothing has checked it yet. */
  foreign: boolean;
  unfit?: string;
  control: Control;
  order: Order;
  answers: AnswerBox;
  replacements: Replacements;
  /** As far as it is known. */
  identity: Identity;
  /** Set once the attempts have begun. */
  request?: RunRequest;
}

function whyUnfit(input: StoredValue): string | undefined {
  return isUnreadable(input) ? 'input is not JSON' : pastLimits(input, 'input');
}

function isStart(value: unknown): value is Start {
  return fieldOf(value, 'dogged') === FORMAT;
}

export function readArguments(input: StoredValue, second: unknown): RunState {
  const isOurs = isStart(second);
  const start: Start = isOurs ? withoutGuard(second) : { dogged: FORMAT };
  const unfit = isOurs ? undefined : whyUnfit(input);
  const { workflowType, workflowId } = workflowInfo();
  const { key = workflowId, keyGiven, variant, pinned } = start;
  return {
    operation: workflowType,
    input: unfit ? undefined : input,
    start,
    foreign: !isOurs || start.foreign === true,
    unfit,
    control: new Control(),
    order: new Order(start.followers),
    answers: new AnswerBox(start.answers),
    replacements: new Replacements(start),
    identity: { key, keyGiven, variant, pinned },
  };
}

/** Goes on in a new workflow run, with a short history; and if it has been replaced, as the run that took its place. */
export function renew(run: RunState, changes: Partial<Start> = {}): Promise<never> {
  const { input, start, foreign, order, answers, replacements, control } = run;
  const heard = answers.kept.seen.length > 0 ? answers.kept : undefined;
  const lasting = { followers: order.followers, answers: heard };
  const { latest, ids } = replacements;
  if (!latest) return continueAsNew(input, { ...start, foreign: foreign || undefined, ...lasting, ...changes });
  const { after, parent, parksDoubt } = start;
  const replacing: Start = {
    ...latest.start,
    ...lasting,
    after,
    parent,
    parksDoubt,
    replacements: ids,
    cancelled: control.cancelled || undefined,
  };
  return makeContinueAsNewFunc({ memo: { dogged: latest.memo } })(latest.input, replacing);
}
