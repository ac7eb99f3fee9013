// What a schema made of an input, kept as its difference from that input. With it every call of a run sees the same
// defaults, and an input that a later schema refuses can still be shown to `reconcile` as the attempts saw it.
import type { Pinned, StoredValue } from '../../format/stored/run';
import { decode, encode, isPlainObject, own } from '../../format/values/stored-value';

type Fields = Record<string, unknown>;

function kindOf(value: unknown): string {
  return Object.prototype.toString.call(value);
}

function hasFields(value: unknown): value is Fields {
  return Array.isArray(value) || isPlainObject(value);
}

function haveSameShape(first: unknown, second: unknown): boolean {
  return Array.isArray(first)
    ? Array.isArray(second) && first.length === second.length
    : isPlainObject(first) && isPlainObject(second);
}

/** `undefined` for what cannot be stored, such as a Map. That is left to each parse. */
function stored(value: unknown): StoredValue {
  try {
    return encode(value, 'the value', Infinity);
  } catch {
    if (!isPlainObject(value)) return undefined;
    const fields = Object.entries(value).map(([field, inner]) => [field, hasFields(inner) ? undefined : stored(inner)]);
    return Object.fromEntries(fields);
  }
}

function differenceAt(given: unknown, parsed: unknown): Pinned | undefined {
  if (Object.is(given, parsed)) return undefined;
  if (parsed === undefined) return [];
  if (!haveSameShape(given, parsed)) {
    const storedValue = stored(parsed);
    const same = kindOf(given) === kindOf(parsed) && JSON.stringify(storedValue) === JSON.stringify(stored(given));
    return storedValue === undefined || same ? undefined : [storedValue];
  }
  const [before, after] = [given as Fields, parsed as Fields];
  const changed: [string, Pinned][] = [];
  for (const field of new Set([...Object.keys(after), ...Object.keys(before)])) {
    const difference = differenceAt(own(before, field), own(after, field));
    if (difference) changed.push([field, difference]);
  }
  return changed.length > 0 ? Object.fromEntries(changed) : undefined;
}

export function pinnedOf(given: unknown, parsed: unknown): Pinned {
  return differenceAt(given, parsed) ?? {};
}

/** The fields of `pinned` that `places` has too. */
export function pinnedAt(pinned: Pinned, places: Pinned): Pinned {
  if (Array.isArray(pinned) || Array.isArray(places)) return pinned;
  const shared = Object.entries(pinned).filter(([field]) => Object.hasOwn(places, field));
  return Object.fromEntries(shared.map(([field, inner]) => [field, pinnedAt(inner, own(places, field) ?? {})]));
}

/** Changes fields in place, so that a class instance stays one. What `.readonly()` has frozen is copied first. */
function withFields(holder: Fields, changes: [string, unknown][]): Fields {
  const frozen = Object.isFrozen(holder);
  const blank = (): Fields => (Array.isArray(holder) ? [] : Object.create(Object.getPrototypeOf(holder))) as Fields;
  const target = frozen ? Object.assign(blank(), holder) : holder;
  for (const [field, value] of changes) {
    if (value === undefined && !Array.isArray(target)) delete target[field];
    else Object.defineProperty(target, field, { value, enumerable: true, writable: true, configurable: true });
  }
  return frozen ? Object.freeze(target) : target;
}

/** Today's code expects today's shape, so a value goes back only where today's schema gives one of its kind. */
function keeping(fresh: unknown, kept: unknown): unknown {
  if (kept === undefined || kindOf(fresh) !== kindOf(kept)) return fresh;
  if (!hasFields(fresh) || !haveSameShape(fresh, kept)) return kept;
  const changes = Object.keys(fresh).map((field): [string, unknown] => [
    field,
    keeping(fresh[field], own(kept as Fields, field)),
  ]);
  return withFields(fresh, changes);
}

/** A fresh parse, with the values of the run's first parse put back. */
export function withPinned(fresh: unknown, pinned: Pinned): unknown {
  if (Array.isArray(pinned)) return keeping(fresh, decode(pinned[0]));
  if (!hasFields(fresh)) return fresh;
  const present = Object.entries(pinned).filter(([field]) => Object.hasOwn(fresh, field));
  if (present.length === 0) return fresh;
  return withFields(
    fresh,
    present.map(([field, inner]) => [field, withPinned(fresh[field], inner)]),
  );
}

/** The input as the run's first parse gave it, with no schema. It changes `given`. */
export function asFirstParsed(given: unknown, pinned: Pinned): unknown {
  if (Array.isArray(pinned)) return decode(pinned[0]);
  if (!hasFields(given)) return given;
  return withFields(
    given,
    Object.entries(pinned).map(([field, inner]) => [field, asFirstParsed(own(given, field), inner)]),
  );
}
