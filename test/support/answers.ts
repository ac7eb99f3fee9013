// What a provider may answer, as an operation's `run`.
import { until } from 'dogged/testing';
import { failing } from './temporal';

export const ONCE = { maxAttempts: 1 };
export const lostReply = failing('reset', { code: 'ECONNRESET' });
export const declined = failing('declined', { status: 402 });
export const bug = (order) => order.customer.email;
export const paid = () => 'paid';
export const pending = (_order, context) => context.pending({ timeout: '1h' });

/** A `run` that gives these answers in turn. `keys()` numbers the idempotency keys of its calls. */
export function answering(...answers) {
  const used = [];
  const run = (order, context) =>
    answers[Math.min(used.push(context.idempotencyKey), answers.length) - 1](order, context);
  return Object.assign(run, { used, keys: () => used.map((key) => [...new Set(used)].indexOf(key)) });
}

export const isPendingAfter = (client, id, run, calls) =>
  until(async () => run.keys().length === calls && (await client.status(id)).state === 'pending', { everyMs: 200 });
