// A worker of an earlier release ignores a field that it does not know. So what has such a field also carries one that
// every release knows, and that makes such a worker do the safe thing. A worker of this release takes it off.
import { noProgress, rejection } from './progress';
import type { RunRequest, Start } from './stored/run';

/** No operation's name has a space, so an older worker hands this one back, and spends no attempt. */
const NEEDS_EXPIRES = ' with "expires"';

/** `id` stands in for a key that is yet to be found, since only a start with a key can end at once. */
function parkedUnlessKnown(option: string, start: Start, id: string): Start {
  const error = {
    type: 'WorkerTooOldError',
    message: `its worker does not know "${option}"; upgrade the workers, and redrive it if it is still wanted`,
  };
  const guard = start.key === undefined ? 'ending-and-key' : 'ending';
  return { ...start, guard, key: start.key ?? id, ending: rejection('unknown-operation', error, start.progress) };
}

export function withGuard(start: Start, id: string): Start {
  const { key, ending, progress, startAtMs, notBeforeMs, fast } = start;
  if (ending) return start;
  if (progress?.expiresAtMs !== undefined) return parkedUnlessKnown('expires', start, id);
  // Every release keeps a wait before an attempt, but not every one hands it on to the run of a key that it finds.
  if (startAtMs !== undefined && key === undefined) return parkedUnlessKnown('delay', start, id);
  if (startAtMs !== undefined && notBeforeMs === undefined) return { ...start, guard: 'wait', notBeforeMs: startAtMs };
  // It would not look for a lost first attempt, so it is told that there was one.
  if (fast && !progress?.inDoubt)
    return { ...start, guard: 'doubt', progress: { ...noProgress(), ...progress, inDoubt: true } };
  return start;
}

export function withoutGuard({ guard, ...start }: Start): Start {
  switch (guard) {
    case undefined:
      return start;
    case 'doubt':
      return { ...start, progress: start.progress && { ...start.progress, inDoubt: undefined } };
    case 'wait':
      return { ...start, notBeforeMs: undefined };
    case 'ending':
      return { ...start, ending: undefined };
    case 'ending-and-key':
      return { ...start, ending: undefined, key: undefined };
  }
}

/** A run that a new worker has begun may give a later attempt to any worker. */
export function withAttemptGuard(request: RunRequest): RunRequest {
  if (request.progress.expiresAtMs === undefined) return request;
  return { ...request, operation: request.operation + NEEDS_EXPIRES };
}

export function withoutAttemptGuard(request: RunRequest): RunRequest {
  return { ...request, operation: request.operation.replace(NEEDS_EXPIRES, '') };
}
