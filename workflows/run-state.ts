// What a run's workflow knows, from its arguments on.
import { continueAsNew, workflowInfo } from '@temporalio/workflow';
import { FORMAT, type Identity, type RunRequest, type Start, type StoredValue } from '../core/format/stored-run';
import { pastLimits } from '../core/format/stored-value';
import { Control } from './control';
import { Order } from './key-order';
import { isUnreadable } from './unreadable';

export interface RunState {
  operation: string;
  input: StoredValue;
  start: Start;
  /** Started with Temporal's own SDK or CLI, so nothing has checked it yet. */
  foreign: boolean;
  unfit?: string;
  control: Control;
  order: Order;
  /** As far as it is known. */
  identity: Identity;
  /** Set once the attempts have begun. */
  request?: RunRequest;
}

function whyUnfit(input: StoredValue): string | undefined {
  return isUnreadable(input) ? 'input is not JSON' : pastLimits(input, 'input');
}

export function readArguments(input: StoredValue, second: unknown): RunState {
  const isOurs = (second as Partial<Start> | null | undefined)?.dogged === FORMAT;
  const start: Start = isOurs ? (second as Start) : { dogged: FORMAT };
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
    identity: { key, keyGiven, variant, pinned },
  };
}

/** Goes on in a new workflow run, with a short history. */
export function renew({ input, start, foreign, order }: RunState, changes: Partial<Start>): Promise<never> {
  const carried: Start = { ...start, foreign: foreign || undefined, followers: order.followers, ...changes };
  return continueAsNew(input, carried);
}
