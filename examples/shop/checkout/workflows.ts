// The shop's own workflow. It runs in Temporal's sandbox, so it names operations and imports only types.
import { saga } from 'dogged/workflows';
import type { Order } from '../orders';

export function checkout(order: Order): Promise<unknown> {
  return saga(async (step) => {
    await step('reserve', order, { undo: 'release' });
    const { value: receipt } = await step('debit', order, { undo: 'refund' });
    return step('ship', { ...order, receipt });
  });
}
