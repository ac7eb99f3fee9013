import { batched, numbered, oneBatchOf } from './batches';
import { failing, parked } from './temporal';

export const FAST = { perSecond: 100_000, stopAfterFailures: 0 };
const byKey = (letters) => Object.fromEntries(letters.map((letter) => [letter.key, letter]));

/** Every event is parked, and succeeds once its cents are -1. */
export async function allParked(count, fields = {}, records = numbered(count), route = {}) {
  const paid = [];
  const run = ({ id, cents }, { idempotencyKey }) =>
    cents === -1 ? paid.push({ id, idempotencyKey }) : failing(`${id} was declined`)();
  const batch = oneBatchOf(count);
  const app = await batched({ retry: { maxAttempts: 1 }, run, ...fields }, records, { batch, ...route });
  return { ...app, paid, open: byKey(await parked(app.client, count)) };
}
