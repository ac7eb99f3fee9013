// Operations whose runs have a subject and a tenant.
import { until } from 'dogged/testing';
import { z } from 'zod';
import { failing, operation } from './temporal';

export const Purchase = z.object({
  id: z.string(),
  customer: z.string(),
  shop: z.string().default('shop'),
  address: z.string().optional(),
  cents: z.number().optional(),
});

export const DECLINED = { status: 402, code: 'card_declined', decline_code: 'insufficient_funds' };

/** It pays a purchase that has an amount, and declines any other. */
export function purchase(fields = {}) {
  return operation({
    input: Purchase,
    subject: ({ customer }) => customer,
    tenant: ({ shop }) => shop,
    retry: { maxAttempts: 1 },
    run: ({ cents, address }) => (cents ? `sent to ${address}` : failing(`declined for ${address}`, DECLINED)()),
    ...fields,
  });
}

/** Waits until visibility has caught up, and fails with the difference if it never does. */
export async function comesTo(look: () => Promise<unknown>, wanted: unknown) {
  const isWanted = async () => JSON.stringify(await look()) === JSON.stringify(wanted);
  await until(isWanted, { everyMs: 300 }).catch(async () => expect(await look()).toEqual(wanted));
}
