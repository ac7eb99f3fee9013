import { instancesIn } from '../../format/values/stored-value';
import { isError } from '../../policy/error-classes';
import type { Logger } from '../../runtime/log';

// A method's arguments are stored as data, so an instance of a class comes back without its methods.

const CURE = 'pass plain data, and make the instance inside the method';

/** By operation: where this process has seen such an instance, in words. */
const seen = new Map<string, Set<string>>();

function hasMethods(instance: object): boolean {
  for (
    let holder = Object.getPrototypeOf(instance);
    Object.getPrototypeOf(holder);
    holder = Object.getPrototypeOf(holder)
  ) {
    if (Object.getOwnPropertyNames(holder).some((name) => name !== 'constructor' && name !== 'toJSON')) return true;
  }
  return false;
}

/** Warns once for each place. The arguments must be storable. */
export function warnOfClassArguments(operation: string, args: unknown[], logger: Logger): void {
  const instances = args.flatMap((argument, index) => instancesIn(argument, `argument ${index + 1}`));
  for (const { path, instance } of instances.filter((each) => hasMethods(each.instance))) {
    const place = `${path.replace(/\.\d+\b/g, '[]')} (${instance.constructor.name})`;
    const places = seen.get(operation) ?? new Set();
    if (places.has(place) || places.size >= 10) continue;
    seen.set(operation, places.add(place));
    logger.warn(
      { operation },
      `${operation}: ${place} reaches the method as plain data, without the methods of its class; ${CURE}`,
    );
  }
}

/** Adds the likely cause to the error of a missing method. A worker has seen only the data, so it names each object. */
export function explainMissingMethod(operation: string, args: unknown[], error: unknown): unknown {
  if (!isError(error) || error.name !== 'TypeError' || !/^(?!this\.)\S+\.\S+ is not a function$/.test(error.message))
    return error;
  const objects = args.flatMap((argument, index) =>
    typeof argument === 'object' && argument ? `argument ${index + 1}` : [],
  );
  const places = [...(seen.get(operation) ?? objects)];
  if (places.length > 0)
    error.message += `. ${operation} gets ${places.join(' and ')} as plain data, without the methods of any class; ${CURE}`;
  return error;
}
