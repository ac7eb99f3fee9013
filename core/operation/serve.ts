import { ConfigurationError, refuse } from '../policy/check-settings';
import { isOperation, type Operation } from './operation';
import { breakerFor } from './flow/breaker';
import { type Executor, methodsOf } from './methods/decorated-methods';
import { checkOverrides, type RetryOverrides, withOverrides } from './overrides';

export interface Served {
  operations: Map<string, Operation>;
  /** Sends calls of `@retryable` methods to `execute`, until the returned function is called. */
  bind(execute: Executor): () => void;
}

/** Everything that a worker was handed, as operations with their configured policies. */
export function serve(given: readonly object[], overrides?: RetryOverrides, { isPart = false } = {}): Served {
  if (!Array.isArray(given)) refuse('operations', given, 'a list');
  const binders: Served['bind'][] = [];
  const all = given.flatMap((entry: object | undefined, index): Operation[] => {
    const operation = entry && 'operation' in entry ? entry.operation : entry;
    if (isOperation(operation)) return [operation];
    const methods = entry && methodsOf(entry);
    if (!methods?.operations.length) {
      refuse(
        `operations[${index}]`,
        entry,
        'from defineOperation or durableRoute, or an instance with a @retryable method',
      );
    }
    binders.push(methods.bind);
    return methods.operations;
  });
  if (!isPart) checkOverrides(all, overrides);
  const operations = new Map<string, Operation>();
  for (const operation of new Set(all)) {
    if (operations.has(operation.name))
      throw new ConfigurationError(`two operations are named ${operation.name}; give one another name`);
    if (operation.breaker) breakerFor(operation.breaker);
    operations.set(operation.name, withOverrides(operation, overrides));
  }
  return {
    operations,
    bind(execute) {
      const undo = binders.map((bind) => bind(execute));
      return () => undo.forEach((unbind) => unbind());
    },
  };
}
