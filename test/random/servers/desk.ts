// One payment's way to Dogged, through its public API.
import { setTimeout as sleep } from 'node:timers/promises';
import { type DoggedClient, type KeyEvent, type Operation, runIdOf } from 'dogged';
import { fail } from '../../chaos/report';
import { type Desk, type Entry, MAKER } from '../payment';
import { FIRST_CENTS, type Plan } from '../plan';
import type { Account } from '../rules';

export interface Shop {
  client: DoggedClient;
  taskQueue: string;
  send(topic: string, order: object, timestamp: number): Promise<unknown>;
}

export const topicOf = ({ way }: Plan, operation: string) => `${way}.${operation}`;

const OLD_MS = 3 * 86_400_000;
const LATER_MS = 1500;
const SAGA_TIMEOUT_MS = 4000;
const ifFound = (error: Error) =>
  error.name === 'RunNotFoundError' || error.code === 'not-found' ? undefined : Promise.reject(error);

export class ClientDesk implements Desk {
  /** An inner call's is known once it has called. */
  key: string;
  /** Known once `onParked` has been told. */
  deadLetterId?: string;
  /** By idempotency key. */
  readonly refunds = new Map<string, { cents: number; value: string }>();
  readonly now = Date.now;
  readonly sleep = sleep;
  /** As of the last `account`. */
  story: KeyEvent[] = [];
  private isStarted = false;
  /** Once the key is erased: how it stood before, and whether all else of its customer has gone too. */
  erased?: { before: Partial<Account>; isWhole: boolean };

  constructor(
    private readonly shop: Shop,
    private readonly plan: Plan,
    private readonly operation: Operation,
    readonly id: string,
  ) {
    this.key = id;
  }

  private get runId() {
    return runIdOf(this.operation.name, this.key);
  }

  private get letters() {
    return this.shop.client.deadLetters;
  }

  get address() {
    return `the street of ${this.id}.`;
  }

  private order(cents: number) {
    return { id: this.id, cents, address: this.address };
  }

  async start() {
    const { shop, plan, operation, id } = this;
    const order = this.order(FIRST_CENTS);
    const isFirst = !this.isStarted;
    this.isStarted = true;
    const isOld = plan.way === 'batch' && plan.habits.isOldRecord;
    switch (plan.way) {
      case 'batch':
      case 'import':
        // Only the idempotency key guards an event that is sent twice to a batch.
        return isFirst && shop.send(topicOf(plan, operation.name), order, Date.now() - (isOld ? OLD_MS : 0));
      case 'inner call':
        return shop.client.start(
          'outer',
          { ...order, inner: operation.name, stamps: plan.habits.stampsInner },
          { key: id },
        );
      case 'saga step': {
        const args = [[[operation.name, { undo: 'refund' }], [plan.habits.sagaTimesOut ? 'hang' : 'refuse']], order];
        const workflowExecutionTimeout = plan.habits.sagaTimesOut ? SAGA_TIMEOUT_MS : undefined;
        const options = { workflowId: `saga/${id}`, taskQueue: shop.taskQueue, args, workflowExecutionTimeout };
        return isFirst && shop.client.temporal.workflow.start('inSteps', options);
      }
      case 'later':
        return shop.client.start(operation, order, { delay: LATER_MS });
      default:
        return shop.client.start(operation, order, { inline: /inline|click/.test(plan.way) ? 1 : 0 });
    }
  }

  async replace(cents: number) {
    // Any other start may have left no run, and this one would then be a payment of its own.
    if (!['workflow', 'later', 'fast start'].includes(this.plan.way)) throw new Error('it has no run to replace');
    return this.shop.client.start(this.operation, this.order(cents), { replace: true, delay: LATER_MS / 3 });
  }

  async takeOver(cents: number) {
    // With no run it would be a first card, beside calls that Temporal has never heard of.
    if (['batch', 'import', 'inner call'].includes(this.plan.way)) throw new Error('it has no key of its own');
    await this.shop.client.status(this.runId);
    return this.shop.client.start(this.operation, this.order(cents), { replace: 'unless-done' });
  }

  async hasSucceeded() {
    return (await this.shop.client.status(this.runId)).state === 'succeeded';
  }

  settle(answer) {
    return this.shop.client.settle(this.operation, this.key, answer);
  }

  cancel(discard: boolean) {
    return this.shop.client.cancel(this.runId, { by: 'support', discard });
  }

  retryNow() {
    return this.shop.client.retryNow(this.runId);
  }

  look() {
    return this.letters.get(this.deadLetterId ?? `dlq/${this.runId}`);
  }

  redrive({ id, version }: Entry, cents?: number) {
    return this.letters.redrive(id, { version, patch: cents && { cents } });
  }

  resolve({ id }: Entry, value: string) {
    return this.letters.resolve(id, { value });
  }

  discard({ id }: Entry) {
    return this.letters.discard(id);
  }

  async inBulk(action: 'redrive' | 'discard', entry, cents?: number) {
    const isInner = this.plan.way === 'inner call';
    if (isInner && action === 'redrive' && (await (await this.letters.redriveAll([entry])).result()).skipped === 0)
      fail(`a bulk redrive that did not include it has run the inner call of ${this.id}`);
    const bulk = await (action === 'redrive'
      ? this.letters.redriveAll([entry], { patch: cents && { cents }, include: isInner ? ['parent-ended'] : [] })
      : this.letters.discardAll([entry]));
    const { skipped, failed } = await bulk.result();
    if (skipped > 0 || (failed > 0 && action === 'discard')) throw new Error('it was left alone');
  }

  async propose(entry, cents: number) {
    const include = this.plan.way === 'inner call' ? ['parent-ended'] : [];
    const bulk = await this.letters.redriveAll([entry], { patch: { cents }, include, by: MAKER, needsApproval: true });
    return {
      approve: (by: string) => this.letters.approve(bulk.id, { by }),
      withdraw: bulk.cancel,
      result: async () => (await bulk.result()).skipped === 0 || Promise.reject(new Error('it was left alone')),
    };
  }

  pauseTenant() {
    return this.shop.client.pause(this.operation, { tenant: this.id });
  }

  resumeTenant() {
    return this.shop.client.resume(this.operation, { tenant: this.id });
  }

  async erase() {
    const erase = (dryRun: boolean) => this.shop.client.erase({ subject: this.id, by: 'privacy', dryRun });
    const hasKey = ({ erased }) => erased.some(({ id }) => id === this.runId);
    // Only a key that has failed with no dead letter can change between the two.
    const mayBeRead = !this.plan.options.drops && hasKey(await erase(true));
    const before = mayBeRead ? await this.accountNow().catch(() => ({})) : {};
    const result = await erase(false);
    if (!hasKey(result)) throw new Error('it was kept');
    this.erased ??= { before, isWhole: result.kept.length === 0 };
  }

  async account(): Promise<Account> {
    return this.erased ? { contradicted: [], ...this.erased.before, isGone: true } : this.accountNow();
  }

  private async accountNow(): Promise<Account> {
    const { client } = this.shop;
    const status = await client.status(this.runId).catch(ifFound);
    this.deadLetterId ??= status?.deadLetterId;
    const [entry, history, saga] = await Promise.all([
      this.look().catch(ifFound),
      client.history(this.operation, this.key),
      this.plan.way === 'saga step' ? client.temporal.workflow.getHandle(`saga/${this.id}`).describe() : undefined,
    ]);
    const isUnderItsPosition = entry !== undefined && entry.key !== this.key;
    this.story = (isUnderItsPosition ? await client.history(this.operation, entry.key) : history)?.events ?? [];
    const letter = entry?.audit.at(-1)?.action === 'replace' ? undefined : entry;
    const answers = history?.events.filter(({ type }) => type === 'contradicted') ?? [];
    const parked = await Promise.all(answers.map(({ other }) => this.letters.get(other!.id)));
    const undo = history?.events.find(({ type }) => type === 'undo')?.other;
    const undoLetter = undo && (await this.letters.get(`dlq/${undo.id}`).catch(ifFound));
    const hasDoubt = status?.attempts.some(({ outcome }) => outcome === 'unknown' || outcome === 'pending');
    // An outer attempt starts an inner call anew, and the doubt may be of the run before.
    const hadDoubt = this.story.some(({ attempt }) =>
      /unknown|pending/.test(attempt?.later?.answers.at(-1)?.is ?? attempt?.outcome ?? ''),
    );
    return {
      status: status && { state: status.state, value: status.value, hasDoubt: hasDoubt || hadDoubt },
      letter: letter && { state: letter.state, reason: letter.reason, inDoubt: letter.outcomeUnknown },
      // An import is parked under its position in Kafka, and has its own key only once it is redriven.
      history: letter && isUnderItsPosition ? letter.state : history?.state,
      isUndone: history?.state === 'undone',
      contradicted: parked.map(({ value, error }) => (value as string) ?? error.cause!.message),
      saga: saga && {
        // The guard of one that has timed out waits for a step in doubt.
        isOpen: saga.status.name === 'RUNNING' || (saga.status.name === 'TIMED_OUT' && letter?.state === 'parked'),
        refunds: [...this.refunds.values()],
        isUndoParked: undoLetter?.reason === 'step-recovered',
      },
    };
  }
}
