// Three event types on one topic, for the fault run of that name.
import { defineOperation, type KafkaRecord, type Route } from 'dogged';
import { request } from 'dogged/http';
import { z } from 'zod';

export const TYPES = ['placed', 'paid', 'refunded'];

export function typedRoutes(name: string, bankUrl: string): Route[] {
  return TYPES.map((type) => ({
    topic: name,
    when: ({ value }: KafkaRecord) => JSON.parse(String(value)).type === type,
    ordering: 'key',
    outcomeTopic: `${name}-outcomes`,
    batch: type === 'placed',
    // It has no key of its own, so that a new record at an old offset must be told from the old one.
    operation: defineOperation({
      name: `${name}-${type}`,
      input: z.object({ id: z.string() }),
      timeout: '5s',
      retry: { maxAttempts: 50, delay: '200ms', multiplier: 1 },
      run: async ({ id }, context) =>
        (
          await request(
            `${bankUrl}/${id}/${context.key.includes('~replay') ? 'replay' : 'live'}`,
            { method: 'POST' },
            context,
          )
        ).json(),
    }),
  }));
}
