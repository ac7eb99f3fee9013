import { messageOf } from '../../core/format/error-record';
import { InvalidInputError } from '../../core/format/errors';
import { parseInputJson, readText } from '../../core/format/parse-json';
import { LIMITS } from '../../core/format/limits';
import { RunInput } from '../../core/operation/run-input';
import type { Message } from '../kafka/cluster';
import { kafkaRecordOf, type Place } from './kafka-record';
import type { CheckedRoute } from '../route';

const NAME = "the record's value";

const OPENING_BRACE = 0x7b;

/** Most values are an object in UTF-8, which a Buffer reads quicker by itself. It marks a bad byte with U+FFFD. */
function textOf(value: Buffer): string {
  const text = value[0] === OPENING_BRACE && value[1] !== 0 ? value.toString() : undefined;
  return text === undefined || text.includes('\ufffd') ? readText(value, NAME) : text;
}

function fromJson(value: Buffer): unknown {
  if (value.length === 0) throw new InvalidInputError(`${NAME} is empty`);
  if (value.length > LIMITS.valueBytes) {
    throw new InvalidInputError(`${NAME} is too large: ${value.length} bytes; the limit is ${LIMITS.valueBytes}`);
  }
  // A zero byte and a four-byte id. In UTF-16 the second byte would be a character.
  if (value.length >= 5 && value[0] === 0 && (value[1] ?? 0) < 9) {
    throw new InvalidInputError(
      `${NAME} looks like Schema Registry framing (schema id ${value.readUInt32BE(1)}); give the route a decode function`,
    );
  }
  return parseInputJson(textOf(value), NAME);
}

/** What the record says, before the schema. A fresh value each time. It may be a promise. */
export function decodeValue(route: CheckedRoute, place: Place, message: Message): unknown {
  if (message.value === null) return null;
  if (!route.decode) return fromJson(message.value);
  const record = kafkaRecordOf(place, message);
  return (async () => route.decode?.(record.value as Buffer, record))().catch((cause: unknown) => {
    throw new InvalidInputError(`decode failed: ${messageOf(cause)}`, { cause });
  });
}

export function inputOf(route: CheckedRoute, place: Place, message: Message): RunInput {
  const name = message.value === null ? 'the record is a tombstone, and null' : NAME;
  return new RunInput(route.operation, { name, read: () => decodeValue(route, place, message) });
}
