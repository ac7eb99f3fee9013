// A stored start or attempt may carry a guard: a false ending, wait, doubt or name, meant for workers that did not know
// one of its options. Nothing writes guards. They are taken off where such data is read.
import type { RunRequest } from './run';
import type { Start } from './start';

/** Follows the operation's name in the attempts of a run that expires. No name has a space. */
const NAME_GUARD = ' with "expires"';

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

export function withoutAttemptGuard(request: RunRequest): RunRequest {
  return { ...request, operation: request.operation.replace(NAME_GUARD, '') };
}
