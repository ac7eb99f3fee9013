// The operations of the fault run's nested form.
import { defineOperation, type DoggedClient, on } from 'dogged';
import { request } from 'dogged/http';
import { z } from 'zod';
import { chance, FORGETS_KEYS_AFTER_MS } from './bank';

export function nestedOperations(bankUrl: string, client: () => DoggedClient) {
  const input = z.object({ id: z.string() });
  const ask =
    (action: string) =>
    async ({ id }, context) =>
      (
        await request(`${bankUrl}/${action}/${id}/1999`, { method: action === 'lookup' ? 'GET' : 'POST' }, context)
      ).json();
  /** It has no key of its own. */
  const charge = defineOperation({
    name: 'charge',
    input,
    timeout: '3s',
    retry: { maxAttempts: 2, delay: '200ms' },
    run: ask('charge'),
    reconcile: ask('lookup'),
    recover: [on(Error, (_error, payment, context) => ask('fallback')(payment, context))],
    deadLetter: false,
  });
  const order = defineOperation({
    name: 'order',
    input,
    key: ({ id }) => id,
    timeout: '2 min',
    retry: { maxAttempts: 3, delay: '200ms' },
    async run({ id }, { attempt }) {
      await client().execute(charge, { id });
      if (attempt < 3 && chance(id, attempt) < 0.5) throw new Error("the shop's database is down");
    },
  });
  const renewal = defineOperation({
    name: 'renewal',
    input,
    key: ({ id }) => id,
    timeout: '3s',
    retry: { maxAttempts: 3, delay: FORGETS_KEYS_AFTER_MS + 1500 },
    keyLifetime: FORGETS_KEYS_AFTER_MS - 1000,
    run: ask('forgetful'),
  });
  return { charge, order, renewal };
}
