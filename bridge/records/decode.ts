import { messageOf } from '../../core/format/errors/error-record';
import { InvalidInputError } from '../../core/format/errors/public-errors';
import type { StoredValue } from '../../core/format/stored/run';
import { LIMITS } from '../../core/format/values/limits';
import { parseInputJson } from '../../core/format/values/parse-json';
import { readText } from '../../core/format/values/read-text';
import { decode as decodeStored, encode, instancesIn, protobufFieldsOf } from '../../core/format/values/stored-value';
import { RunInput } from '../../core/operation/input/run-input';
import type { CheckedRoute } from '../route';
import type { Delivery } from './delivery';
import { kafkaRecordOf } from './kafka-record';

const NAME = "the record's value";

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
  return parseInputJson(readText(value, NAME), NAME);
}

/**
 * A `decode` may ask a registry, which may be down by the time of a retry or a handover. So what it gave is kept, and it
 * is called again only for what a copy would not do for: a class instance, or a value that cannot be stored.
 */
async function decodeOnce(
  delivery: Delivery,
  decode: NonNullable<CheckedRoute['decode']>,
  bytes: Buffer,
): Promise<unknown> {
  const { decoded, partition, message } = delivery;
  if (decoded?.isPlain) return decodeStored(decoded.storedValue);
  let value: unknown;
  try {
    const record = kafkaRecordOf(partition.place, message);
    value = await decode(record.value ?? bytes, record);
  } catch (cause) {
    if (decoded) return decodeStored(decoded.storedValue);
    throw new InvalidInputError(`decode failed: ${messageOf(cause)}`, { cause });
  }
  try {
    const storedValue = encode(value, NAME);
    // A protobuf message has other types than its stored form, and every attempt must see the same.
    delivery.decoded ??= {
      storedValue,
      isPlain: instancesIn(value).every(({ instance }) => protobufFieldsOf(instance)),
    };
    if (delivery.decoded.isPlain) return decodeStored(delivery.decoded.storedValue);
  } catch {
    // It can still succeed inline. A handover reports it.
  }
  return value;
}

/** What the record says, before the schema. A fresh value each time. It may be a promise. */
function decodeValue(delivery: Delivery): unknown {
  const { value } = delivery.message;
  const { decode } = delivery.route;
  if (value === null) return null;
  return decode ? decodeOnce(delivery, decode, value) : fromJson(value);
}

export async function storedValueOf(delivery: Delivery): Promise<StoredValue> {
  return delivery.decoded ? delivery.decoded.storedValue : encode(await decodeValue(delivery), NAME);
}

export function inputOf(delivery: Delivery): RunInput {
  const name = delivery.message.value === null ? 'the record is a tombstone, and null' : NAME;
  return new RunInput(delivery.route.operation, { name, read: () => decodeValue(delivery) });
}
