import type { Terms } from '../life/gate';
import { onlyFields, positiveNumber, refuse, refuseAsync, wholeNumber } from '../policy/check-settings';
import { DAY_MS, toMs, type Duration } from '../policy/duration';
import { readPolicy } from '../policy/policy';
import { checkRules } from '../policy/recover';
import { readBreaker } from './flow/breaker';
import { checkSchema } from './input/schema';
import { checkListeners } from './listeners';
import { checkName, type Operation } from './operation';
import { runAsListOfOne } from './run-batch';

const FIELDS = [
  'name',
  'input',
  'output',
  'run',
  'runBatch',
  'key',
  'content',
  'retry',
  'hints',
  'timeout',
  'recover',
  'deadLetter',
  'reconcile',
  'reconcileLag',
  'keyLifetime',
  'freshKey',
  'fastStart',
  'listeners',
  'breaker',
  'rateLimit',
  'concurrency',
  'tenant',
  'priority',
  'onParked',
  'onOutcome',
  'autoRedrive',
];

function checkParts(name: string, definition: Operation['definition']): void {
  const { output, recover = [], listeners = [], deadLetter = true, freshKey = false } = definition;
  for (const field of output === undefined ? (['input'] as const) : (['input', 'output'] as const)) {
    checkSchema(`${name}: ${field}`, definition[field]);
  }
  for (const field of ['key', 'content', 'tenant'] as const) refuseAsync(`${name}: ${field}`, definition[field]);
  for (const field of [
    'run',
    'runBatch',
    'key',
    'content',
    'tenant',
    'hints',
    'reconcile',
    'onParked',
    'onOutcome',
  ] as const) {
    const given: unknown = definition[field];
    if (typeof given !== 'function' && (given !== undefined || field === 'run'))
      refuse(`${name}: ${field}`, given, 'a function');
  }
  if (!['boolean', 'function'].includes(typeof deadLetter))
    refuse(`${name}: deadLetter`, deadLetter, 'true, false or a function');
  if (typeof freshKey !== 'boolean') refuse(`${name}: freshKey`, freshKey, 'true or false');
  checkRules(`${name}: recover`, recover);
  checkListeners(`${name}: listeners`, listeners);
  checkFlow(name, definition);
}

/** A first attempt that waits in no task queue cannot be limited or put in order by one. */
function checkFastStart(name: string, definition: Operation['definition'], timeoutMs: number): void {
  const { fastStart = false } = definition;
  if (typeof fastStart !== 'boolean') refuse(`${name}: fastStart`, fastStart, 'true or false');
  if (!fastStart) return;
  for (const field of ['rateLimit', 'concurrency', 'tenant', 'priority'] as const)
    if (definition[field] !== undefined)
      refuse(`${name}: ${field}`, definition[field], 'left out where fastStart is given');
  if (timeoutMs > 60_000) refuse(`${name}: timeout`, definition.timeout, 'at most a minute where fastStart is given');
}

export function checkPriority(field: string, priority: unknown): number | undefined {
  return priority === undefined ? undefined : wholeNumber(field, priority, 1, 5);
}

function checkFlow(name: string, { rateLimit, concurrency, priority, tenant }: Operation['definition']): void {
  checkPriority(`${name}: priority`, priority);
  if (concurrency !== undefined) wholeNumber(`${name}: concurrency`, concurrency, 1, 100_000);
  if (rateLimit === undefined) return;
  onlyFields(`${name}: rateLimit`, rateLimit, ['perSecond', 'perTenant']);
  const { perSecond, perTenant } = rateLimit;
  if (perSecond !== undefined || perTenant === undefined) positiveNumber(`${name}: rateLimit.perSecond`, perSecond);
  if (perTenant === undefined) return;
  positiveNumber(`${name}: rateLimit.perTenant`, perTenant);
  if (!tenant) refuse(`${name}: tenant`, tenant, 'given where rateLimit.perTenant is');
}

function readAutoRedrive(at: string, given: { every: Duration; times?: number }): Operation['autoRedrive'] {
  onlyFields(at, given, ['every', 'times']);
  return {
    everyMs: toMs(`${at}.every`, given.every, { leastMs: 1 }),
    times: wholeNumber(`${at}.times`, given.times ?? 10, 1, 100_000),
  };
}

const DEFAULT_LAG_MS = 60_000;

function readTerms(name: string, { reconcile, reconcileLag, keyLifetime = '1d' }: Operation['definition']): Terms {
  const keyLifetimeMs =
    keyLifetime === 'forever' ? Infinity : toMs(`${name}: keyLifetime`, keyLifetime, { leastMs: 1, mostMs: Infinity });
  const lagMs = toMs(`${name}: reconcileLag`, reconcileLag ?? Math.min(DEFAULT_LAG_MS, keyLifetimeMs));
  return { hasReconcile: reconcile !== undefined, lagMs, keyLifetimeMs };
}

export function checkedOperation(given: Operation['definition']): Operation {
  const name = checkName(given?.name);
  onlyFields(`the operation ${name}`, given, FIELDS);
  const { runBatch } = given;
  const run =
    given.run === undefined && typeof runBatch === 'function' ? runAsListOfOne(name, runBatch.bind(given)) : undefined;
  const definition = (run ? Object.create(given, { run: { value: run } }) : given) as Operation['definition'];
  checkParts(name, definition);
  const timeoutMs = toMs(`${name}: timeout`, given.timeout ?? '30s', { leastMs: 1, mostMs: 7 * DAY_MS });
  checkFastStart(name, definition, timeoutMs);
  return {
    name,
    definition,
    policy: readPolicy(given.retry, `${name}: retry`),
    timeoutMs,
    terms: readTerms(name, given),
    breaker: given.breaker && readBreaker(`${name}: breaker`, name, given.breaker),
    autoRedrive: given.autoRedrive && readAutoRedrive(`${name}: autoRedrive`, given.autoRedrive),
  };
}
