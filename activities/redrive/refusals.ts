// Why a dead letter is left as it is, in words.
import { DeadLetterError } from '../../core/format/errors/public-errors';
import type { ActionRequest, LeftAlone, Refusal } from '../../core/format/stored/dead-letter';
import type { Clearance } from '../../core/life/clearance';
import { WHY_NOT } from '../../core/life/takeover';
import type { Operation } from '../../core/operation/operation';
import { DAY_MS, formatMs } from '../../core/policy/duration';

export class Refused extends DeadLetterError {
  constructor(readonly refusal: Refusal) {
    super(refusal);
  }
}

export function refusal(code: Refusal['code'], message: string): Refused {
  return new Refused({ code, message });
}

export function unsafe({ action }: ActionRequest, why: string, code: Refusal['code'] = 'unsafe'): Refused {
  return refusal(code, action === 'replace' ? why : `${why}. If you are sure, force the ${action}.`);
}

export function leftAlone({ action }: ActionRequest, cause: LeftAlone, why: string): Refused {
  const message = `${why}, so it is left alone; ${action} it by its id, or include ${cause}`;
  return new Refused({ code: cause === 'parent-ended' ? cause : 'unsafe', message, leftAloneAs: cause });
}

export function refusedByGate(
  { name, terms: { keyLifetimeMs } }: Operation,
  request: ActionRequest,
  { calls, wish }: Extract<Clearance, { is: 'refuse' }>,
): Refused {
  if (request.action === 'replace') return refusal('unsafe', WHY_NOT[calls]);
  if (wish === 'discard-unseen') return leftAlone(request, 'in-doubt', 'an attempt may have acted');
  if (calls === 'done')
    return unsafe(request, 'the operation succeeded and only its result was refused, so this would run it twice');
  const why =
    wish === 'new-key'
      ? 'a patch changes the idempotency key'
      : `after ${keyLifetimeMs === DAY_MS ? 'a day' : formatMs(keyLifetimeMs)} the provider may have forgotten the idempotency key`;
  return unsafe(
    request,
    calls === 'pending'
      ? `the provider has yet to answer an attempt, and ${why}: it could happen twice. Settle or resolve it`
      : `an attempt's outcome is unknown, ${why}, and ${name} has no reconcile: it could happen twice`,
  );
}
