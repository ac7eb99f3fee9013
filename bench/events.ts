import { randomUUID } from 'node:crypto';
import { sendRecords } from 'dogged';
import { z } from 'zod';

export const Payment = z.object({
  id: z.string(),
  index: z.number().int(),
  type: z.string(),
  cents: z.number().int(),
  note: z.string(),
});
export type Payment = z.infer<typeof Payment>;

/** 200 bytes as JSON. */
export function eventAt(index: number): Payment {
  const event = { id: `event-${index}`, index, type: 'payment', cents: 1999, note: '' };
  return { ...event, note: 'x'.repeat(200 - JSON.stringify(event).length) };
}

/** With `keys`, the records take turns among so many Kafka keys. */
export async function topicOf(brokers: string[], count: number, keys?: number): Promise<string> {
  const topic = `bench-${randomUUID()}`;
  function* records(): Generator<{ key?: string; value: string }> {
    for (let index = 0; index < count; index++)
      yield { key: keys ? `key-${index % keys}` : undefined, value: JSON.stringify(eventAt(index)) };
  }
  await sendRecords({ brokers }, topic, records(), { partitions: 4 });
  return topic;
}
