// Arguments and inputs are stored as data, so an instance of a class would arrive without what its class gives it.
import { InvalidInputError } from '../../format/errors/public-errors';
import { isTooDeep } from '../../format/values/limits';
import { instancesIn } from '../../format/values/stored-value';

function membersOf(instance: object): [string, PropertyDescriptor][] {
  const members: [string, PropertyDescriptor][] = [];
  for (
    let holder = Object.getPrototypeOf(instance);
    Object.getPrototypeOf(holder);
    holder = Object.getPrototypeOf(holder)
  ) {
    members.push(...Object.entries(Object.getOwnPropertyDescriptors(holder)));
  }
  return members.filter(([name]) => name !== 'constructor' && name !== 'toJSON');
}

function refuseLost(
  value: unknown,
  name: string,
  wouldBeMissed: (member: PropertyDescriptor, instance: object) => boolean,
): void {
  // Storing it refuses that, in better words.
  if (isTooDeep(value)) return;
  for (const { path, instance } of instancesIn(value, name)) {
    const [member] = membersOf(instance).find(([, each]) => wouldBeMissed(each, instance)) ?? [];
    if (member === undefined) continue;
    throw new InvalidInputError(
      `${path} is an instance of ${instance.constructor.name}, and would arrive as plain data, without its ${member}; ` +
        'pass plain data, and make the instance where it is needed',
    );
  }
}

/** A method's signature promises the class, so a getter, `toString` or `instanceof` would give a wrong answer in silence. */
export function refuseClassArguments(operation: string, args: unknown[]): void {
  for (const [index, argument] of args.entries())
    refuseLost(argument, `${operation}: argument ${index + 1}`, () => true);
}

/** A schema promises only data, but would take a getter's field for absent. With `toJSON`, the class says what its data is. */
export function refuseLostGetters(operation: string, input: unknown): void {
  refuseLost(input, `${operation}: input`, ({ get }, instance) => get !== undefined && !('toJSON' in instance));
}
