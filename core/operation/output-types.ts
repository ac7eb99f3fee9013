// Types alone: whether what `run` returns could ever fit `output`. Where they cannot tell, it could.
import type { InputOf, Schema } from './input/schema';
import type { PendingAnswer } from './pending';

type Shared<Value, Wanted> = keyof Value & keyof Wanted;
type RequiredFields<Wanted> = {
  [Field in keyof Wanted]-?: undefined extends Wanted[Field] ? never : Field;
}[keyof Wanted];

/** Objects can fit unless a field of both cannot, or they have none in common and one is needed. */
type FieldsCouldFit<Value, Wanted, Depth extends unknown[]> = [Shared<Value, Wanted>] extends [never]
  ? [RequiredFields<Wanted>] extends [never]
    ? true
    : false
  : false extends {
        [Field in Shared<Value, Wanted>]: true extends CouldFit<Value[Field], Wanted[Field], [...Depth, 0]>
          ? true
          : false;
      }[Shared<Value, Wanted>]
    ? false
    : true;

/** Has `true` in it if any member of the one could fit any member of the other. */
type CouldFit<Value, Wanted, Depth extends unknown[] = []> = Depth['length'] extends 5
  ? true
  : [Value] extends [never]
    ? true
    : Value extends Wanted
      ? true
      : Wanted extends Value
        ? true
        : [Value, Wanted] extends [number, bigint]
          ? true
          : [Value, Wanted] extends [readonly (infer Item)[], readonly (infer WantedItem)[]]
            ? CouldFit<Item, WantedItem, [...Depth, 0]>
            : [Value, Wanted] extends [object, object]
              ? FieldsCouldFit<Value, Wanted, Depth>
              : false;

/** Through a field, so that in generic code, where it cannot be worked out, it allows anything. */
export type CheckedOutput<Value, Output extends Schema> = (true extends CouldFit<
  Exclude<Value, PendingAnswer>,
  InputOf<Output>
>
  ? { verdict: unknown }
  : { verdict: { 'the result of run can never fit output': Value } })['verdict'];
