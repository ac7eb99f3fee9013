// The operation of a plan, as a shop would write it. `Provider` is its way to the model bank.
import { defineOperation, on } from 'dogged';
import { z } from 'zod';
import type { Found, Reply } from './bank';
import { type Plan, TIMES } from './plan';

const Order = z.object({ id: z.string(), cents: z.number(), address: z.string().optional() });
type Asked = z.infer<typeof Order> & { key: string; idempotencyKey: string };

export interface Provider {
  charge(asked: Asked): Promise<Reply>;
  find(asked: Asked): Promise<Found>;
  fallback(asked: Asked & { inDoubt: boolean }): Promise<string>;
  parked(event: { id: string; key: string; reason: string }): Promise<unknown>;
  outcome(event: { id: string; orderId: string; status: string }): Promise<unknown>;
}

const ERRORS = {
  down: () => Object.assign(new Error('the connection was refused'), { code: 'ECONNREFUSED' }),
  lost: () => Object.assign(new Error('the connection was reset'), { code: 'ECONNRESET' }),
  declined: () => Object.assign(new Error('the card was declined'), { status: 402 }),
  'other parameters': () => Object.assign(new Error('the key was used with other parameters'), { status: 400 }),
  bug: () => new TypeError("Cannot read properties of undefined (reading 'email')"),
};

/** An operation's name is at most 80 characters. */
const inShort = (option: string) => option.slice(0, 7);

/** It names all that the operation is made from, so that another process can make it again. */
export function nameOf({ options, way }: Pick<Plan, 'options' | 'way'>): string {
  const chosen = Object.keys(options)
    .filter((option) => options[option])
    .map(inShort);
  return ['pay', ...chosen, ...(way === 'fast start' ? ['fast'] : []), ...(way === 'inner call' ? ['inner'] : [])].join(
    '.',
  );
}

export function operationNamed(name: string, provider: Provider) {
  const has = (option: string) => name.split('.').includes(inShort(option));
  const asked = (order, { key, idempotencyKey }) => ({ ...order, key, idempotencyKey });
  const fallback = (_error, order, context) =>
    provider.fallback({ ...asked(order, context), inDoubt: context.inDoubt });
  const find = async (order, context) => {
    const found = await provider.find(asked(order, context));
    if (found === 'pending') return context.pending({ timeout: TIMES.pendingMs, poll: TIMES.pollMs });
    if (found === 'declined') return { error: ERRORS.declined() };
    return found && { value: found.paid };
  };
  return defineOperation({
    name,
    input: Order,
    key: has('inner') ? undefined : ({ id }) => id,
    ...(has('labelled') && { subject: ({ id }) => id, tenant: has('fast') ? undefined : ({ id }) => id }),
    timeout: '1 min',
    retry: { maxAttempts: has('once') ? 1 : 3, delay: TIMES.retryMs },
    async run(order, context) {
      const reply = await provider.charge(asked(order, context));
      if (reply === 'pending') return context.pending({ timeout: TIMES.pendingMs });
      if (typeof reply === 'string') throw ERRORS[reply]();
      return reply.paid;
    },
    ...(has('reconcile') && { reconcile: find, reconcileLag: TIMES.lagMs }),
    keyLifetime: has('forgets') ? TIMES.keyLifetimeMs : '1d',
    freshKey: has('freshKey'),
    fastStart: has('fast'),
    recover: has('recover') ? [on(Error, fallback)] : [],
    deadLetter: !has('drops'),
    autoRedrive: has('autoRedrive') ? { every: TIMES.autoRedriveMs, times: 2 } : undefined,
    onParked: ({ id, key, reason }) => provider.parked({ id, key, reason }),
    onOutcome: has('onOutcome')
      ? ({ id, input, status }) => provider.outcome({ id, orderId: input.id, status })
      : undefined,
  });
}
