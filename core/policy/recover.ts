import { checkErrorClass, distance, type ErrorClass } from './error-classes';
import { refuse } from './check-settings';

/**
 * A fallback value for a class of errors. Make one with `on`.
 *
 * @example
 * recover: [on(BankApiError, () => 'PENDING_REVIEW'), on(Error, () => 'FAILED')]
 */
export interface RecoverRule<Input, Value, Context> {
  errorClass: ErrorClass;
  recover: (error: never, input: Input, context: Context) => Value | Promise<Value>;
}

export function checkRules(field: string, rules: unknown): void {
  if (!Array.isArray(rules)) refuse(field, rules, 'a list of on(ErrorClass, fallback) rules');
  rules.forEach((rule: Partial<RecoverRule<unknown, unknown, unknown>> | undefined, index) => {
    if (typeof rule?.recover !== 'function') refuse(`${field}[${index}]`, rule, 'made with on(ErrorClass, fallback)');
    checkErrorClass(`the class of ${field}[${index}]`, rule.errorClass);
  });
}

/** The rule for the error's nearest ancestor; the first listed wins a tie. Causes are not asked. */
export function chooseRule<Rule extends { errorClass: ErrorClass }>(
  rules: readonly Rule[],
  error: unknown,
): Rule | undefined {
  const distances = rules.map((rule) => distance(error, rule.errorClass));
  const nearest = Math.min(...distances);
  return nearest === Infinity ? undefined : rules[distances.indexOf(nearest)];
}
