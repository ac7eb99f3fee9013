// The routes of the fault run's batch form.
import { defineOperation } from 'dogged';
import { z } from 'zod';

export function batchRoutes(name: string, storeUrl: string) {
  const post = async (path: string, rows: object[], signal: AbortSignal) => {
    const response = await fetch(`${storeUrl}/${path}`, { method: 'POST', body: JSON.stringify(rows), signal });
    if (!response.ok) throw Object.assign(new Error(`the store answered ${response.status}`), { response });
    return response.json();
  };
  const badUnit = Object.assign(new Error('the unit is unknown'), { retryable: false });
  return ['workflow', 'inline'].map((way, inline) => ({
    topic: `${name}-${way}`,
    inline,
    batch: true,
    operation: defineOperation({
      name: `${name}-${way}`,
      input: z.object({ id: z.number(), unit: z.string() }),
      key: ({ id }) => id,
      retry: { maxAttempts: 8, delay: '200ms', multiplier: 2, maxDelay: '2s' },
      async runBatch(items, { signal }) {
        const refused = new Set(
          await post(
            'save',
            items.map(({ input, idempotencyKey }) => ({ ...input, idempotencyKey })),
            signal,
          ),
        );
        return items.map(({ input }) =>
          refused.has(input.id) ? { status: 'rejected', reason: badUnit } : { status: 'fulfilled' },
        );
      },
      // The store never takes a row with another unit.
      reconcile: async ({ id, unit }, { idempotencyKey, signal }) =>
        unit === 'C' && (await post('lookup', [{ id, idempotencyKey }], signal)) ? { value: id } : undefined,
    }),
  }));
}
