// Reads the records inside one record batch. kafkajs's own reader takes longer than all the rest of an inline event.
import type { Message } from './cluster';

type Headers = Record<string, Buffer | null | (Buffer | null)[]>;

export interface BatchBase {
  firstOffset: bigint;
  firstTimestamp: number;
  /** Set where the broker gives every record of the batch its own time. */
  appendTime?: number;
}

const NO_HEADERS = Object.freeze({});

class Reader {
  at = 0;

  constructor(private readonly bytes: Buffer) {}

  /** Zigzag coded, seven bits to a byte. */
  number(): number {
    let [value, scale, byte] = [0, 1, 0x80];
    for (; byte >= 0x80; scale *= 128) {
      byte = this.bytes[this.at++] ?? cutShort();
      value += (byte & 0x7f) * scale;
    }
    return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
  }

  field(): Buffer | null {
    const length = this.number();
    if (length < 0) return null;
    if (this.at + length > this.bytes.length) cutShort();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  headers(): Headers {
    const count = this.number();
    if (count <= 0) return NO_HEADERS;
    const headers = Object.create(null) as Headers;
    for (let index = 0; index < count; index++) {
      const [name, value] = [String(this.field() ?? ''), this.field()];
      const earlier = headers[name];
      headers[name] = earlier === undefined ? value : [earlier, value].flat();
    }
    return headers;
  }
}

function cutShort(): never {
  throw new Error('a record is cut short');
}

/** `bytes` are the batch's records, already decompressed. */
export function readBatchRecords(
  bytes: Buffer,
  count: number,
  { firstOffset, firstTimestamp, appendTime }: BatchBase,
): Message[] {
  const reader = new Reader(bytes);
  const base = firstOffset < 2n ** 52n ? Number(firstOffset) : undefined;
  const messages: Message[] = [];
  let time = { ms: NaN, text: '' };
  for (let index = 0; index < count; index++) {
    const length = reader.number();
    const end = reader.at++ + length;
    const [timeDelta, offsetDelta] = [reader.number(), reader.number()];
    const ms = appendTime ?? firstTimestamp + timeDelta;
    if (ms !== time.ms) time = { ms, text: String(ms) };
    const offset = String(base === undefined ? firstOffset + BigInt(offsetDelta) : base + offsetDelta);
    messages.push({
      offset,
      timestamp: time.text,
      key: reader.field(),
      value: reader.field(),
      headers: reader.headers(),
    } as Message);
    reader.at = end;
  }
  return messages;
}
