import { gunzipSync, gzipSync } from 'node:zlib';
import type { Packed } from '../format/stored/batch';

const CHUNK_BYTES = 256 * 1024;

/** A batch's events are much alike, so even the quickest level shrinks them many times over. */
export function pack<Value>(value: Value): Packed<Value> {
  return packJson(JSON.stringify(value));
}

export function packJson(json: string): string {
  return gzipSync(json, { level: 1, chunkSize: CHUNK_BYTES }).toString('base64');
}

export function unpack<Value>(packed: Packed<Value>): Value {
  return JSON.parse(gunzipSync(Buffer.from(packed, 'base64'), { chunkSize: CHUNK_BYTES }).toString()) as Value;
}
