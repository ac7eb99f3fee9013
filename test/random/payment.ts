// Plays one plan: the bank's side and the people's. `Desk` is their way to Dogged, real or simulated.
import { Bank, type Call, type Debit, type Found, type Reply } from './bank';
import { FIRST_CENTS, type Plan, TIMES } from './plan';

/** An open dead letter, as a person has just seen it. */
export interface Entry {
  id: string;
  version?: string;
}

/** A bulk redrive of one entry, which `MAKER` has proposed. */
export interface Proposal {
  approve(by: string): Promise<unknown>;
  withdraw(): Promise<unknown>;
  /** Rejects if the entry was skipped. */
  result(): Promise<unknown>;
}

export const [MAKER, CHECKER] = ['maker', 'checker'];
/** Deeds that are often refused, so a run says how many were not. */
export const COUNTED_APART = { approved: 'approved patch', paused: 'pause', erased: 'erase' };

/** Each of these rejects where Dogged refuses. */
export interface Desk {
  now(): number;
  sleep(ms: number): Promise<unknown>;
  start(): Promise<unknown>;
  replace(cents: number): Promise<unknown>;
  /** With `replace: 'unless-done'`. */
  takeOver(cents: number): Promise<unknown>;
  hasSucceeded(): Promise<boolean>;
  settle(answer: ({ value: string } | { error: Error; id: string }) & { idempotencyKey?: string }): Promise<unknown>;
  cancel(discard: boolean): Promise<unknown>;
  retryNow(): Promise<unknown>;
  look(): Promise<Entry>;
  redrive(entry: Entry, cents?: number): Promise<unknown>;
  resolve(entry: Entry, value: string): Promise<unknown>;
  discard(entry: Entry): Promise<unknown>;
  inBulk(action: 'redrive' | 'discard', entry: Entry, cents?: number): Promise<unknown>;
  propose(entry: Entry, cents: number): Promise<Proposal>;
  pauseTenant(): Promise<unknown>;
  resumeTenant(): Promise<unknown>;
  /** Rejects if the key is kept. */
  erase(): Promise<unknown>;
}

export interface Deed {
  does:
    Plan['acts'][number]['does'] | 'paid' | 'failed' | 'pause' | 'resume' | 'proposal' | 'approval' | 'own approval';
  beganMs: number;
  endedMs?: number;
  cents?: number;
  /** For a step of a change by two people: that change's amount. */
  proposedCents?: number;
  /** What the provider has said was paid. */
  value?: string;
  /** The name of the error, where it was refused. */
  refusedWith?: string;
}

/** A call or a hook waits no longer than this for an act, which may itself be waiting for the run. */
const SLOWEST_MS = 1200;
const THINKS_FOR_MS = 700;
const WEBHOOK_TRIES = 4;
const WEBHOOK_AGAIN_MS = 1000;
/** An act whose occasion has not come by then is done all the same. */
const LATEST_ACT_MS = 5000;

export class Payment {
  readonly bank: Bank;
  readonly calls: (Call & { endedMs?: number; reply: Reply })[] = [];
  readonly fallbacksMs: number[] = [];
  readonly deeds: Deed[] = [];
  readonly outcomes = new Map<string, string>();
  wasFoundInline = false;
  /** How many acts and webhooks are under way, or waiting for their time. */
  busy = 0;
  private readonly counts = { start: 0, call: 0, parking: 0, fallback: 0 };
  private readonly acts: Set<Plan['acts'][number]>;

  constructor(
    readonly plan: Plan,
    private readonly desk: Desk,
  ) {
    this.bank = new Bank(plan);
    this.acts = new Set(plan.acts.map((act) => ({ ...act })));
  }

  begin(): Promise<unknown> {
    const { plan, desk } = this;
    // With no reconcile nothing could find that charge, and the manual says to check by hand.
    if (plan.way === 'import' && plan.options.reconcile && plan.replies[0].does.includes('pays'))
      this.bank.payElsewhere('old system', FIRST_CENTS, 0);
    return this.meanwhile(async () => {
      // The slower click may find its key erased.
      const click = () => desk.start().catch((error) => /erased/.test(error.message) || Promise.reject(error));
      await Promise.all([click(), plan.way === 'double click' && click()]);
      await this.occasion('start');
      await desk.sleep(LATEST_ACT_MS);
      for (const act of this.acts) await this.perform(act);
    });
  }

  async charge(call: Call): Promise<Reply> {
    const { reply, debit, webhooksMs } = this.bank.call(call);
    const record: Payment['calls'][number] = { ...call, reply };
    this.calls.push(record);
    const webhooks = webhooksMs.map((afterMs) => this.meanwhile(() => this.sendWebhook(debit!, afterMs)));
    await Promise.all([this.occasion('call'), this.slowly(webhooks.filter((_sent, at) => webhooksMs[at] === 0))]);
    record.endedMs = this.desk.now();
    return reply;
  }

  find({ idempotencyKey, atMs, isInline }: Call): Found {
    const found = this.bank.find('old system', atMs) ?? this.bank.find(idempotencyKey, atMs);
    if (found?.paid && isInline) this.wasFoundInline = true;
    return found;
  }

  /** As the manual has it, a fallback pays only where no call is in doubt. */
  async fallback({ cents, inDoubt, atMs }: { cents: number; inDoubt: boolean; atMs: number }): Promise<string> {
    this.fallbacksMs.push(atMs);
    const value = inDoubt ? 'to be reviewed' : this.bank.payElsewhere('fallback', cents, atMs);
    await this.occasion('fallback');
    return value;
  }

  countDone(does: string): number {
    return this.deeds.filter((deed) => deed.does === does && !deed.refusedWith).length;
  }

  parked(): Promise<unknown> {
    return this.occasion('parking');
  }

  private meanwhile(work: () => Promise<unknown>): Promise<unknown> {
    this.busy++;
    return work().finally(() => this.busy--);
  }

  private async slowly(works: Promise<unknown>[]): Promise<void> {
    if (works.length > 0) await Promise.race([Promise.all(works), this.desk.sleep(SLOWEST_MS)]);
  }

  private occasion(on: keyof Payment['counts']): Promise<unknown> {
    const nth = ++this.counts[on];
    const inside: Promise<unknown>[] = [];
    for (const act of this.acts) {
      if (act.on !== on || act.nth !== nth) continue;
      const { afterMs } = act;
      this.acts.delete(act);
      if (afterMs === 'meanwhile') inside.push(this.meanwhile(() => this.perform(act)));
      else void this.meanwhile(() => this.desk.sleep(afterMs).then(() => this.perform(act)));
    }
    return this.slowly(inside);
  }

  private about({ idempotencyKey }: Debit): { idempotencyKey?: string } {
    return this.plan.habits.namesKeys ? { idempotencyKey } : {};
  }

  private async sendWebhook(debit: Debit, afterMs: number): Promise<void> {
    const { id, pays } = debit;
    await this.desk.sleep(afterMs);
    for (let tries = 0; tries < WEBHOOK_TRIES; tries++) {
      const answer = pays ? { value: id } : { error: new Error('the card was declined'), id: `failure of ${id}` };
      const send = () => this.desk.settle({ ...answer, ...this.about(debit) });
      const { refusedWith } = await this.note(pays ? 'paid' : 'failed', send, answer.value);
      if (refusedWith === undefined || refusedWith === 'SettleConflictError') return;
      await this.desk.sleep(WEBHOOK_AGAIN_MS);
    }
  }

  /** Each act has an amount of its own, so that the ledger shows whose it was. */
  private async note(does: Deed['does'], work: (cents: number) => Promise<unknown>, value?: string): Promise<Deed> {
    const deed: Deed = { does, value, beganMs: this.desk.now() };
    const cents = FIRST_CENTS + this.deeds.push(deed);
    if (/patch|replace|second card/.test(does)) deed.cents = cents;
    try {
      await work(cents);
    } catch (error) {
      // A redrive that has run and failed was carried out.
      if (error.name !== 'OperationFailedError') deed.refusedWith = error.name;
    }
    deed.endedMs = this.desk.now();
    return deed;
  }

  /** Whoever redrives one entry by hand has read it, and would see that its fallback has paid. */
  private async lookBeforeRedrive(): Promise<Entry> {
    const entry = await this.desk.look();
    if (this.bank.charges.some(({ idempotencyKey }) => idempotencyKey === 'fallback')) throw new Error('it is paid');
    return entry;
  }

  /** Finance resolves only what it has found in the ledger. */
  private async resolve(): Promise<unknown> {
    const [charge] = this.bank.charges;
    if (!charge) throw new Error('it is not paid');
    return this.desk.resolve(await this.desk.look(), charge.id);
  }

  private payByLink(): Promise<void> {
    this.bank.payElsewhere('link', FIRST_CENTS, this.desk.now());
    return this.sendWebhook(
      this.bank.charges.find(({ idempotencyKey }) => idempotencyKey === 'link')!,
      0,
    );
  }

  private async chargeBack(): Promise<unknown> {
    const [charge, other] = this.bank.charges;
    if (!charge || other || !(await this.desk.hasSucceeded())) throw new Error('it has no one payment to take back');
    return this.desk.settle({ error: new Error('charged back'), id: `dispute of ${charge.id}`, ...this.about(charge) });
  }

  /** Its steps are deeds of their own, so that the rules know when each was made. */
  private async twoPeople(cents: number, does: Deed['does']): Promise<unknown> {
    const { desk } = this;
    const entry = await desk.look();
    let proposal: Proposal;
    const step = async (does: Deed['does'], work: () => Promise<unknown>) =>
      Object.assign(await this.note(does, work), { proposedCents: cents });
    const { refusedWith } = await step('proposal', async () => (proposal = await desk.propose(entry, cents)));
    if (refusedWith) throw new Error('it was not proposed');
    await step('own approval', () => proposal.approve(MAKER.toUpperCase()));
    await desk.sleep(THINKS_FOR_MS);
    if (does === 'withdrawn patch') await proposal.withdraw();
    if (does === 'overtaken patch') await this.perform({ does: 'redrive' });
    await step('approval', () => proposal.approve(CHECKER));
    return proposal.result();
  }

  private async pauseForAWhile(): Promise<unknown> {
    const { desk, plan } = this;
    if (!plan.options.labelled || plan.way === 'fast start') throw new Error('it has no tenant');
    await this.note('pause', () => desk.pauseTenant());
    await desk.sleep(TIMES.pauseMs);
    return this.note('resume', () => desk.resumeTenant());
  }

  private perform(act: Plan['acts'][number]): Promise<Deed> {
    const { desk } = this;
    this.acts.delete(act);
    return this.note(act.does, async (cents) => {
      switch (act.does) {
        case 'start again':
          return desk.start();
        case 'cancel':
        case 'cancel and discard':
          return desk.cancel(act.does !== 'cancel');
        case 'retry now':
          return desk.retryNow();
        case 'replace':
          return desk.replace(cents);
        case 'second card':
          return desk.takeOver(cents);
        case 'pay by link':
          return this.payByLink();
        case 'chargeback':
          return this.chargeBack();
        case 'redrive':
        case 'patch':
          return desk.redrive(await this.lookBeforeRedrive(), act.does === 'patch' ? cents : undefined);
        case 'resolve':
          return this.resolve();
        case 'discard':
          return desk.discard(await desk.look());
        case 'bulk redrive':
        case 'bulk patch':
          return desk.inBulk('redrive', await desk.look(), act.does === 'bulk patch' ? cents : undefined);
        case 'approved patch':
        case 'overtaken patch':
        case 'withdrawn patch':
          return this.twoPeople(cents, act.does);
        case 'pause its tenant':
          return this.pauseForAWhile();
        case 'erase':
          return this.plan.options.labelled ? desk.erase() : Promise.reject(new Error('it has no subject'));
        case 'bulk discard':
          return desk.inBulk('discard', await desk.look());
      }
    });
  }
}
