// One run's input in this process: parsed once, and handed to each call as a copy of its own.
import { messageOf } from '../../format/errors/error-record';
import { InvalidInputError } from '../../format/errors/public-errors';
import type { Pinned, StoredValue } from '../../format/stored/run';
import { jsonBytes, LIMITS } from '../../format/values/limits';
import { decode } from '../../format/values/stored-value';
import type { Operation } from '../operation';
import { asFirstParsed, pinnedAt, pinnedOf, withPinned } from './pinned';
import { traitsOf } from './schema-traits';
import { andThen, parseInput, refuseRoundedIntegers } from './validate';

/** Where an input comes from. */
export interface InputSource {
  /** How messages name it. */
  name: string;
  /** The input before the schema: a fresh value each time, or a promise of one. */
  read(): unknown;
  /** Set where it comes from Temporal. */
  stored?: { storedValue: StoredValue };
}

const NOT_PLAIN = Symbol('not plain');

/** `NOT_PLAIN` for a value that holds a class instance, which only the schema can make again. */
function copyOf(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  if (value instanceof Date) return new Date(value);
  const isArray = Array.isArray(value);
  if (!isArray && Object.getPrototypeOf(value) !== Object.prototype) return NOT_PLAIN;
  const copy = (isArray ? [...value] : { ...value }) as Record<string, unknown>;
  for (const field in copy) {
    if (typeof copy[field] !== 'object') continue;
    copy[field] = copyOf(copy[field]);
    if (copy[field] === NOT_PLAIN) return NOT_PLAIN;
  }
  return Object.isFrozen(value) ? Object.freeze(copy) : copy;
}

export class RunInput {
  private parsed?: { value: unknown };
  private refused = false;

  constructor(
    private readonly operation: Operation,
    private readonly source: InputSource,
    /** Absent until the run's first parse. On a busy route, also where two parses cannot differ. */
    public pinned?: Pinned,
  ) {}

  /** Whether some parse of this run has passed, here or earlier. */
  get wasAccepted(): boolean {
    return !this.refused || this.pinned !== undefined;
  }

  /**
   * The parsed input, or a promise of it, to look at and not to change. Throws `InvalidInputError` where the schema
   * says no, and whatever a refinement throws.
   */
  peek(): unknown {
    if (this.parsed) return this.parsed.value;
    this.refused = true;
    const value = this.parse();
    return value instanceof Promise ? value.then((later) => this.keep(later)) : this.keep(value);
  }

  /** For `reconcile` and the listeners. Where the schema now refuses the input, they get it as the attempts did. */
  async parseIfAble(): Promise<void> {
    try {
      await this.peek();
    } catch {
      // `takeEvenIfRefused` needs no parse.
    }
  }

  /** From here on it counts as refused, with no parse. */
  giveUpOnSchema(): void {
    this.refused = true;
  }

  /** Like `take`, but once the schema has failed it gives the input as it was first parsed. `run` never gets that. */
  takeEvenIfRefused(): unknown {
    if (!this.refused) return this.take();
    return andThen(this.source.read(), (given) => asFirstParsed(given, this.pinned ?? {}));
  }

  /** Parses it if it can, and then gives what `takeEvenIfRefused` does. */
  async asFarAsParsed(): Promise<unknown> {
    await this.parseIfAble();
    return this.takeEvenIfRefused();
  }

  /** An input that no other call has had, or a promise of one. */
  take(): unknown {
    const value = this.peek();
    return value instanceof Promise ? value.then((later) => this.handOut(later)) : this.handOut(value);
  }

  /** Those of the pinned values that the schema would not give again, such as a random id. */
  async madeUp(pinned: Pinned): Promise<Pinned> {
    const parse = async (): Promise<unknown> => parseInput(this.operation, await this.source.read(), this.source.name);
    return pinnedAt(pinned, pinnedOf(await parse(), await parse()));
  }

  /** The pinned values, to store beside `storedValue`. Where they do not all fit, only those that are made up. */
  async pinnedBeside(storedValue: StoredValue): Promise<Pinned | undefined> {
    const fits = (pinned: Pinned): boolean =>
      jsonBytes(pinned) <= LIMITS.pinnedBytes ||
      jsonBytes([storedValue, pinned]) <= LIMITS.valueBytes + LIMITS.pinnedBytes;
    if (this.pinned === undefined || fits(this.pinned)) return this.pinned;
    const madeUp = await this.madeUp(this.pinned);
    if (fits(madeUp)) return madeUp;
    throw new InvalidInputError(
      `${this.source.name} is too large with the values that its schema adds; the limit is ${LIMITS.valueBytes} bytes`,
    );
  }

  private keep(value: unknown): unknown {
    this.refused = false;
    this.parsed = { value };
    return value;
  }

  /** Where a second parse gives the same, that is quicker than a copy for every call. */
  private handOut(value: unknown): unknown {
    const copy = traitsOf(this.operation.definition.input).makesValues ? copyOf(value) : NOT_PLAIN;
    if (copy !== NOT_PLAIN) return copy;
    this.parsed = undefined;
    return value;
  }

  private parse(): unknown {
    const { operation, source } = this;
    return andThen(source.read(), (given) =>
      andThen(parseInput(operation, given, source.name), (parsed) => {
        if (source.stored) refuseRoundedIntegers(source.stored.storedValue, parsed, source.name);
        if (this.pinned) return withPinned(parsed, this.pinned);
        if (source.stored || traitsOf(operation.definition.input).makesValues) this.pinned = pinnedOf(given, parsed);
        return parsed;
      }),
    );
  }
}

export function storedInput(operation: Operation, storedValue: StoredValue, pinned?: Pinned): RunInput {
  const name = `${operation.name}: input`;
  const read = (): unknown => {
    try {
      return decode(storedValue);
    } catch (error) {
      throw new InvalidInputError(`${name} cannot be read: ${messageOf(error)}`);
    }
  };
  return new RunInput(operation, { name, read, stored: { storedValue } }, pinned);
}
