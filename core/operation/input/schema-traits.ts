// What a zod schema does beyond checking shapes, found by looking at it and not by trying it.
import { fieldOf } from '../../policy/error-classes';

export interface SchemaTraits {
  /** It has a refinement or a transform, which may be async, may throw, and must not be called twice for one parse. */
  callsUserCode: boolean;
  /** Two parses of one input may differ, as with a default that is a random id. */
  makesValues: boolean;
}

interface Internals {
  def: Record<string, unknown>;
  check?(payload: unknown): unknown;
  innerType?: unknown;
}

/** A lazy schema can make new parts without end. */
const MOST_PARTS = 10_000;
const VALUE_MAKERS = ['default', 'prefault', 'catch', 'overwrite'];
const INNER_FIELDS = 'checks innerType element items rest options left right in out keyType valueType catchall';
const known = new WeakMap<object, SchemaTraits>();
const guarded = new WeakSet<Internals>();

/** zod awaits a value's refinements in turn. A later one that rejected first would be unhandled, and end the process. */
function guardRejections(internals: Internals): void {
  const { check } = internals;
  if (!check || guarded.has(internals)) return;
  guarded.add(internals);
  internals.check = (payload) => {
    const result = check.call(internals, payload);
    if (result instanceof Promise) result.catch(() => undefined);
    return result;
  };
}

function partsInside(internals: Internals): unknown[] {
  const { def } = internals;
  if (def.type === 'lazy') return [internals.innerType, def.checks].flat();
  const fields = Object.values(def.shape ?? {}) as unknown[];
  return [...fields, ...INNER_FIELDS.split(' ').flatMap((field) => def[field]), def.schema];
}

function inspect(schema: object): SchemaTraits {
  const traits = { callsUserCode: fieldOf(schema, '_zod') === undefined, makesValues: false };
  const parts = new Set<unknown>([schema]);
  for (const part of parts) {
    const internals = fieldOf(part, '_zod') as Internals | undefined;
    if (!internals) continue;
    if (parts.size > MOST_PARTS) return { callsUserCode: true, makesValues: true };
    const { type, check, transform } = internals.def;
    if (check === 'custom') guardRejections(internals);
    traits.callsUserCode ||= check === 'custom' || type === 'promise' || transform !== undefined;
    traits.makesValues ||= VALUE_MAKERS.includes(String(check ?? type));
    for (const inner of partsInside(internals)) parts.add(inner);
  }
  return { ...traits, makesValues: traits.makesValues || traits.callsUserCode };
}

export function traitsOf(schema: object): SchemaTraits {
  const found = known.get(schema);
  if (found) return found;
  const traits = inspect(schema);
  known.set(schema, traits);
  return traits;
}
