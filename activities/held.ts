import type { TemporalConnection } from '../client/connection/connection';
import { readHeld, release } from '../client/runs/held';
import type { Activities } from '../core/format/stored/activity-contracts';
import { GIVEN_TWO_VALUES, type HeldArgument, isHeld } from '../core/format/stored/held';
import { keepingAlive } from './current-activity';

type Activity = (...args: unknown[]) => Promise<unknown>;

/** The same activities, of which those that may be given two values also take their arguments as held. */
export function takingHeldArguments(connection: TemporalConnection, activities: Activities): Activities {
  const withHeld = async (activity: Activity, { heldArgument }: HeldArgument<unknown[]>): Promise<unknown> => {
    const result = await activity(...(await keepingAlive(() => readHeld(connection, heldArgument))));
    await release(connection, heldArgument);
    return result;
  };
  const wrapped = GIVEN_TWO_VALUES.map((name): [string, Activity] => {
    const activity = activities[name] as Activity;
    return [
      name,
      (...args) => (isHeld(args[0]) ? withHeld(activity, args[0] as HeldArgument<unknown[]>) : activity(...args)),
    ];
  });
  return { ...activities, ...Object.fromEntries(wrapped) };
}
