// A row's text: `{ to, ...spec }`, or with a codec `{ to, encoded }`. One that was enqueued with no client is the spec alone.
import { defaultPayloadConverter, type Payload, type SerializationContext } from '@temporalio/common';
import { z } from 'zod';
import type { TemporalConnection } from '../client/connection/connection';
import type { RunSpec } from '../client/runs/runs';
import { ADDRESSED, type Row } from './table';

const Bytes = z.base64().transform((text) => Buffer.from(text, 'base64'));
const Encoded = z.object({ encoded: z.object({ metadata: z.record(z.string(), Bytes), data: Bytes }) });

/** How the rows of this connection's task queue begin. */
export function addressOf({ settings: { namespace, taskQueue } }: TemporalConnection): string {
  return `${ADDRESSED}${JSON.stringify({ namespace, taskQueue })},`;
}

function contextOf({ settings: { namespace } }: TemporalConnection, workflowId: string): SerializationContext {
  return { type: 'workflow', namespace, workflowId };
}

function asText({ metadata, data }: Payload): object {
  const base64 = (bytes?: Uint8Array | null): string => Buffer.from(bytes ?? []).toString('base64');
  const names = Object.entries(metadata ?? {}).map(([name, bytes]) => [name, base64(bytes)] as const);
  return { metadata: Object.fromEntries(names), data: base64(data) };
}

export async function textFor(connection: TemporalConnection, spec: RunSpec): Promise<string> {
  const wrap = (): Promise<Payload> =>
    connection.wrap(defaultPayloadConverter.toPayload(spec), contextOf(connection, spec.id));
  const fields = connection.hasCodec ? { encoded: asText(await wrap()) } : spec;
  return addressOf(connection) + JSON.stringify(fields).slice('{'.length);
}

function payloadIn(text: string): Payload | undefined {
  try {
    return Encoded.parse(JSON.parse(text)).encoded;
  } catch {
    return undefined;
  }
}

/** The row's spec as JSON. A row that is not encoded, or is damaged, is given as it stands. */
export async function plainTextOf(connection: TemporalConnection, { start, run_id: id }: Row): Promise<string> {
  const payload = start.startsWith(`${addressOf(connection)}"encoded":`) ? payloadIn(start) : undefined;
  if (!payload) return start;
  if (!connection.hasCodec) throw new Error(`the row of ${id} is encoded; give the relay's client that payload codec`);
  const plain = await connection.unwrap(payload, contextOf(connection, id));
  return JSON.stringify(defaultPayloadConverter.fromPayload(plain));
}
