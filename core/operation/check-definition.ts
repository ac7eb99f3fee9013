import { isPlainObject } from '../format/values/stored-value';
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
  'subject',
  'patchable',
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
  for (const field of ['key', 'content', 'tenant', 'subject'] as const)
    refuseAsync(`${name}: ${field}`, definition[field]);
  for (const field of [
    'run',
    'runBatch',
    'key',
    'content',
    'tenant',
    'subject',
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
  checkPatchable(`${name}: patchable`, definition.patchable);
}

function checkPatchable(field: string, patchable: unknown = []): void {
  const isPath = (path: unknown): boolean => typeof path === 'string' && /^[^./][^.]*(\.[^.]+)*$/.test(path);
  if (!Array.isArray(patchable) || !patchable.every(isPath))
    refuse(field, patchable, "a list of fields, such as ['currency', 'address.zip']");
}

function needTenant(name: string, { tenant }: Operation['definition'], option: string): void {
  if (!tenant) refuse(`${name}: tenant`, tenant, `given where ${option} is`);
}

function readConcurrency(name: string, definition: Operation['definition']): Operation['concurrency'] {
  const { concurrency } = definition;
  const limit = (field: string, given: unknown): number => wholeNumber(`${name}: ${field}`, given, 1, 100_000);
  if (concurrency === undefined) return undefined;
  if (!isPlainObject(concurrency)) return { total: limit('concurrency', concurrency) };
  onlyFields(`${name}: concurrency`, concurrency, ['total', 'perTenant']);
  const perTenant = limit('concurrency.perTenant', concurrency.perTenant);
  needTenant(name, definition, 'concurrency.perTenant');
  return {
    total: concurrency.total === undefined ? undefined : limit('concurrency.total', concurrency.total),
    perTenant,
  };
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

function checkFlow(name: string, definition: Operation['definition']): void {
  const { rateLimit, priority, breaker } = definition;
  checkPriority(`${name}: priority`, priority);
  if (breaker?.perTenant === true) needTenant(name, definition, 'breaker.perTenant');
  if (rateLimit === undefined) return;
  onlyFields(`${name}: rateLimit`, rateLimit, ['perSecond', 'perTenant']);
  const { perSecond, perTenant } = rateLimit;
  if (perSecond !== undefined || perTenant === undefined) positiveNumber(`${name}: rateLimit.perSecond`, perSecond);
  if (perTenant === undefined) return;
  positiveNumber(`${name}: rateLimit.perTenant`, perTenant);
  needTenant(name, definition, 'rateLimit.perTenant');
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
    concurrency: readConcurrency(name, given),
    autoRedrive: given.autoRedrive && readAutoRedrive(`${name}: autoRedrive`, given.autoRedrive),
  };
}
