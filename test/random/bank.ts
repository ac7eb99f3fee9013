// A model bank, for one payment. It keeps the first answer under an idempotency key, as Stripe does.
import { type Plan, TIMES } from './plan';

/** It answers a little sooner, and remembers a little longer, than the operation is told. */
const MARGIN_MS = 700;
const DECIDES_PENDING_AFTER_MS = 100;

export interface Debit {
  id: string;
  idempotencyKey: string;
  cents: number;
  atMs: number;
  pays: boolean;
  isPending?: boolean;
}

export interface Call {
  idempotencyKey: string;
  cents: number;
  atMs: number;
  isInline?: boolean;
}

export type Reply = 'down' | 'declined' | 'other parameters' | 'lost' | 'bug' | 'pending' | { paid: string };

export type Found = 'pending' | 'declined' | { paid: string } | undefined;

/** Its search lags. A pending debit shows only once it has been paid, which takes longer than a run waits. */
const showsAtMs = ({ atMs, isPending }: Debit) => atMs + (isPending ? 2 * TIMES.pendingMs : TIMES.lagMs - MARGIN_MS);

/** It keeps the key of a pending debit from the time that it is paid. */
const forgottenAtMs = (debit: Debit) =>
  (debit.isPending && debit.pays ? showsAtMs(debit) : debit.atMs) + TIMES.keyLifetimeMs + MARGIN_MS;

export class Bank {
  readonly debits: Debit[] = [];
  /** Charges that the shop's code has hidden behind a bug. No library can tell those from a call that did nothing. */
  hasHiddenCharge = false;
  private calls = 0;

  constructor(private readonly plan: Plan) {}

  get charges(): Debit[] {
    return this.debits.filter(({ pays }) => pays);
  }

  /** `webhooksMs` is empty unless this call has made a debit. */
  call({ idempotencyKey, cents, atMs }: Call): { reply: Reply; debit?: Debit; webhooksMs: number[] } {
    const { does, webhooksMs } = this.plan.replies[this.calls++] ?? { does: 'pays', webhooksMs: [] };
    if (does === 'is down') return { reply: 'down', webhooksMs: [] };
    if (does === 'never gets the request') return { reply: 'lost', webhooksMs: [] };
    const remembered = this.remembered(idempotencyKey, atMs);
    if (remembered && remembered.cents !== cents) return { reply: 'other parameters', webhooksMs: [] };
    const isPending = does.startsWith('is pending');
    const debit = remembered ?? this.debit({ idempotencyKey, cents, atMs, pays: does.includes('pays'), isPending });
    const made = { debit, webhooksMs: remembered ? [] : webhooksMs };
    if (does.endsWith('lost')) return { ...made, reply: 'lost' };
    if (debit.isPending && (!remembered || atMs < debit.atMs + DECIDES_PENDING_AFTER_MS))
      return { ...made, reply: 'pending' };
    if (!debit.pays) return { ...made, reply: 'declined' };
    if (!does.endsWith('throws')) return { ...made, reply: { paid: debit.id } };
    this.hasHiddenCharge = true;
    return { ...made, reply: 'bug' };
  }

  find(idempotencyKey: string, atMs: number): Found {
    const debits = this.debits.filter((debit) => debit.idempotencyKey === idempotencyKey);
    const paid = debits.find((debit) => debit.pays && showsAtMs(debit) <= atMs);
    if (paid) return { paid: paid.id };
    const latest = debits.findLast((debit) => showsAtMs({ ...debit, isPending: false }) <= atMs);
    if (!latest || !this.plan.habits.tellsMore) return undefined;
    return latest.pays ? 'pending' : 'declined';
  }

  /** The second provider, a payment link, and the system that an import comes from, know nothing of the bank's keys. */
  payElsewhere(where: 'fallback' | 'link' | 'old system', cents: number, atMs: number): string {
    const earlier = this.debits.find(({ idempotencyKey }) => idempotencyKey === where);
    return (earlier ?? this.debit({ idempotencyKey: where, cents, atMs, pays: true })).id;
  }

  private remembered(idempotencyKey: string, atMs: number): Debit | undefined {
    const debit = this.debits.findLast((each) => each.idempotencyKey === idempotencyKey);
    const isForgotten = debit && this.plan.options.forgets && atMs > forgottenAtMs(debit);
    return isForgotten ? undefined : debit;
  }

  private debit(fields: Omit<Debit, 'id'>): Debit {
    const debit = { id: `debit-${this.debits.length + 1}`, ...fields };
    this.debits.push(debit);
    return debit;
  }
}
