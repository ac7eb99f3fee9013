// Who may change what. The server asks before every change, whatever the page has offered.
import type { IncomingMessage } from 'node:http';
import type { FastifyRequest } from 'fastify';
import { type Logger, recordError } from '../client';
import { visitorOf } from './guard';

export const ACTIONS = [
  'redrive',
  'discard',
  'resolve',
  'approve',
  'stop-bulk',
  'cancel',
  'retry-now',
  'pause',
  'resume',
  'erase',
] as const;

/**
 * What a visitor asks to do, or what the page is about to offer.
 *
 * @example
 * const isRisky = ({ patched, forced, count }: ConsoleChange): boolean => patched || forced || count > 100;
 */
export interface ConsoleChange {
  /** `'approve'` and `'stop-bulk'` have the other fields of their bulk change. A cancel that discards is asked as both. */
  action: (typeof ACTIONS)[number];
  operations: string[];
  /** Of dead letters, runs or keys. 1 for a pause or a resume. */
  count: number;
  /** It changes an input. */
  patched: boolean;
  forced: boolean;
}

/**
 * Says whether a visitor may make a change. With `'approval'` a redrive, a discard or a resolve waits for a second
 * person. Anything else than `true` or `'approval'` refuses, and so does a throw.
 *
 * @example
 * const allow: Allow = (_request, { patched }) => (patched ? 'approval' : true);
 */
export type Allow<Request extends IncomingMessage = IncomingMessage> = (
  request: Request,
  change: ConsoleChange,
) => Verdict | Promise<Verdict>;

/**
 * What `allow` answers.
 *
 * @example
 * const forDiscards = (isFinance: boolean): Verdict => isFinance || 'approval';
 */
export type Verdict = boolean | 'approval';

export interface Rules {
  readOnly: boolean;
  allow?: Allow;
  logger: Logger;
}

/** An answer of `'approval'` to these stands: for a proposal the approver is the second person, and anyone may stop one. */
const NEEDS_NO_THIRD: ConsoleChange['action'][] = ['approve', 'stop-bulk'];
const CAN_WAIT: ConsoleChange['action'][] = ['redrive', 'discard', 'resolve'];

export class NotAllowed extends Error {
  readonly statusCode = 403;
}

export function changeOf(
  action: ConsoleChange['action'],
  operations: string[],
  more: Partial<ConsoleChange> = {},
): ConsoleChange {
  return { action, operations: [...new Set(operations)], count: 1, patched: false, forced: false, ...more };
}

async function answerOf({ allow, logger }: Rules, request: FastifyRequest, change: ConsoleChange): Promise<unknown> {
  try {
    return allow ? await allow(request.raw, change) : true;
  } catch (error) {
    logger.error(
      { action: change.action, by: visitorOf(request), error: recordError(error) },
      'allow failed, so the change is refused',
    );
    return false;
  }
}

/** `true`, `'approval'`, or why it is refused. */
export async function verdictOn(
  rules: Rules,
  request: FastifyRequest,
  change: ConsoleChange,
): Promise<true | 'approval' | NotAllowed> {
  const { action } = change;

  // Where visitors type their own names, one person could be both.
  if (action === 'approve' && rules.allow && visitorOf(request) === undefined)
    return new NotAllowed('an approval needs a sign-in that names the visitor');
  const answer = await answerOf(rules, request, change);
  if (answer !== true && answer !== 'approval') return new NotAllowed(`you are not allowed this change (${action})`);
  if (answer === true || NEEDS_NO_THIRD.includes(action)) return true;
  return CAN_WAIT.includes(action)
    ? answer
    : new NotAllowed(`this change (${action}) needs approval, and cannot wait for one; ask someone who may make it`);
}
