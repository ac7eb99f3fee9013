// A checkout's steps and their undos, and a subscription's renewal.
import { WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import {
  type AttemptContext,
  defineOperation,
  type DoggedClient,
  type Duration,
  type Operation,
  type OutcomeEvent,
} from 'dogged';
import { request } from 'dogged/http';
import { z } from 'zod';
import { Order } from '../orders';

export interface CheckoutSettings {
  providerUrl: string;
  taskQueue: string;
  client(): DoggedClient;
  /** Writes the shop's own table. */
  record(outcome: OutcomeEvent): unknown;
  /** Days in real life, and seconds in the story. */
  waits: { poll: Duration; timeout: Duration; dunning: Duration[] };
}

export type CheckoutOperations = Record<
  'place' | 'reserve' | 'release' | 'debit' | 'refund' | 'ship' | 'renew',
  Operation
> &
  Record<'place' | 'debit' | 'renew', Operation<Order, unknown>>;

const Undo = z.object({ input: Order, value: z.unknown() });
const Debit = z.object({
  status: z.enum(['unknown', 'processing', 'paid', 'declined']),
  receipt: z.string().optional(),
});

/** The provider's own no, so no money has moved. */
function declined(): Error {
  return Object.assign(new Error('insufficient funds'), { outcome: 'not-done' });
}

export function checkoutOperations({
  providerUrl,
  taskQueue,
  client,
  record,
  waits,
}: CheckoutSettings): CheckoutOperations {
  const common = { retry: { maxAttempts: 5, delay: '500ms', multiplier: 2 }, timeout: '5s', onOutcome: record };
  const post = async (path: string, { orderId }: Order, context: AttemptContext): Promise<unknown> =>
    (await request(`${providerUrl}/${path}/${orderId}`, { method: 'POST' }, context)).json();
  const step = (name: string): Operation<Order, unknown> =>
    defineOperation({
      ...common,
      name,
      input: Order,
      key: ({ orderId }) => orderId,
      run: (order, context) => post(name, order, context),
    });
  const undo = (name: string): Operation<z.input<typeof Undo>, unknown> =>
    defineOperation({
      ...common,
      name,
      input: Undo,
      key: ({ input }) => input.orderId,
      run: ({ input }, context) => post(name, input, context),
    });
  const debit = (name: string, fields: object): Operation<Order, string> =>
    defineOperation({
      ...common,
      name,
      input: Order,
      output: z.string(),
      key: ({ orderId }) => orderId,
      async run(order, context) {
        const { status, receipt } = Debit.parse(await post(`debit/${name}`, order, context));
        if (status === 'declined') throw declined();
        return receipt ?? context.pending({ poll: waits.poll, timeout: waits.timeout });
      },
      async reconcile(_order, context) {
        const { status, receipt } = Debit.parse(
          await (await request(`${providerUrl}/debit/${context.idempotencyKey}`, {}, context)).json(),
        );
        if (status === 'processing') return context.pending({ poll: waits.poll, timeout: waits.timeout });
        if (status === 'declined') return { error: declined() };
        return receipt === undefined ? undefined : { value: receipt };
      },
      ...fields,
    });
  return {
    // What the outbox starts. It hands the order to the shop's own workflow.
    place: defineOperation({
      name: 'place',
      input: Order,
      key: ({ orderId }) => orderId,
      retry: { maxAttempts: 20 },
      async run(order) {
        const options = {
          workflowId: `checkout/${order.orderId}`,
          taskQueue,
          args: [order],
          workflowIdReusePolicy: 'REJECT_DUPLICATE' as const,
        };
        await client()
          .temporal.workflow.start('checkout', options)
          .catch((error: unknown) => {
            if (!(error instanceof WorkflowExecutionAlreadyStartedError)) throw error;
          });
      },
    }),
    reserve: step('reserve'),
    release: undo('release'),
    debit: debit('debit', {
      retry: { ...common.retry, retryIf: (error: Error) => error.message !== 'insufficient funds' },
    }),
    refund: undo('refund'),
    ship: step('ship'),
    // Dunning: the provider remembers a decline under its key, so each try needs a fresh one.
    renew: debit('renew', { freshKey: true, retry: { maxAttempts: waits.dunning.length + 1, backoff: waits.dunning } }),
  };
}
