import { gunzipSync, gzipSync } from 'node:zlib';
import type { Packed } from '../format/stored-batch';

/** A batch's events are much alike, so even the quickest level shrinks them many times over. */
export function pack<Value>(value: Value): Packed<Value> {
  return gzipSync(JSON.stringify(value), { level: 1 }).toString('base64');
}

export function unpack<Value>(packed: Packed<Value>): Value {
  return JSON.parse(gunzipSync(Buffer.from(packed, 'base64')).toString()) as Value;
}
