// One key with no server: its workflows, its worker's luck, and the client that people use.
import { isUnanswered, rejection } from '../../../dist/core/format/progress';
import { callsOf, callsOfFailure } from '../../../dist/core/format/stored/read-calls';
import { refusalOfApproval } from '../../../dist/core/life/approval';
import { isInDoubt, putInDoubt } from '../../../dist/core/life/calls';
import { contradictionOf } from '../../../dist/core/life/contradiction';
import { whyKept } from '../../../dist/core/life/erasure';
import { takeoversOf } from '../../../dist/core/life/inbox';
import { reasonToParkAgain, stateOfKey } from '../../../dist/core/life/key';
import { isReplaced, refusalIfStale, refusalIfTaken, refusalIn } from '../../../dist/core/life/letter';
import { exactVersionOf, hasDoubt, versionOf } from '../../../dist/core/life/letter-parts';
import { undoOf } from '../../../dist/core/life/undo';
import { readAnswer } from '../../../dist/core/operation/answer';
import { storedInput } from '../../../dist/core/operation/input/run-input';
import { runInline } from '../../../dist/core/run/in-process/inline';
import { newRun } from '../../../dist/core/run/run';
import { SILENT } from '../../../dist/core/runtime/log';
import { nameOf, operationNamed, type Provider } from '../operation';
import { type Desk, MAKER, Payment } from '../payment';
import { FIRST_CENTS, type Plan, TIMES } from '../plan';
import type { Account } from '../rules';
import { LetterWorkflow } from './letter';
import { RunWorkflow } from './run';
import { EPOCH_MS, Time } from './time';

const KEY = 'order';
const LATER_MS = 1500;
const NEVER = new Promise(() => undefined);

const errorNamed = (name: string) => Object.assign(new Error(name), { name });

/** Histories are played one after another, so each operation is defined once, and calls the bank of the present one. */
let present: World;
const provider: Provider = {
  charge: (asked) =>
    present.call(({ payment }, atMs) => payment.charge({ ...asked, atMs, isInline: asked.id !== KEY })),
  find: (asked) =>
    present.time
      .delay()
      .then(() => present.payment.find({ ...asked, atMs: present.time.nowMs, isInline: asked.id !== KEY })),
  fallback: (asked) => present.call(({ payment }, atMs) => payment.fallback({ ...asked, atMs })),
};
const operations = new Map();

export class World implements Desk {
  readonly time: Time;
  readonly payment: Payment;
  readonly operation;
  /** How far the workers' clock is from Temporal's. */
  readonly skewMs: number;
  run?: RunWorkflow;
  letter?: LetterWorkflow;
  runs = 0;
  hasParkedPayment = false;
  private readonly contradicted = new Map<string, string>();
  private isBeingTakenOver = false;
  private isErased = false;
  private isInsideACall = false;
  private answersOnTheirWay = 0;
  private pause?: object;
  private starts = 0;
  private ids = 0;
  private kill?: () => void;

  constructor(
    readonly plan: Plan,
    seed: number,
  ) {
    present = this as World;
    this.time = new Time(seed);
    this.skewMs = [0, 60_000, -60_000][seed % 3];
    const name = nameOf(plan);
    if (!operations.has(name)) operations.set(name, operationNamed(name, provider));
    this.operation = operations.get(name);
    this.payment = new Payment(plan, this);
  }

  now = () => this.time.nowMs;
  sleep = (ms: number) => this.time.sleep(ms);

  // The worker's side

  /** The bank tells an inline call by its order's id. */
  runOf({ cents, variant, progress, claimFallback, id = KEY, isInProcess = false }) {
    const operation = { ...this.operation, timeoutMs: Infinity };
    return newRun(operation, {
      ...{ progress, claimFallback, logger: SILENT, observers: [], clockAheadMs: -this.skewMs },
      pauses: { areKnown: true, refresh: () => undefined, of: (_name, _nowMs, tenant) => tenant && this.pause },
      plan: isInProcess
        ? undefined
        : { schedule: operation.policy.schedule, timeoutMs: Infinity, tenant: operation.definition.tenant && KEY },
      input: storedInput(operation, { id, cents }),
      identity: () => ({ key: KEY, variant }),
    });
  }

  unlessKilled(work: () => Promise<unknown>) {
    return new Promise((resolve, reject) => {
      this.kill = () => resolve('lost');
      work()
        .finally(() => (this.kill = undefined))
        .then(resolve, reject);
    });
  }

  /** The worker may be killed while the bank has its request. */
  async call(ask: (world: World, atMs: number) => Promise<unknown>) {
    const kill = this.plan.way !== 'double click' && this.time.oneIn(15) && this.kill;
    const answer = await ask(this, this.time.nowMs);
    await this.time.delay();
    if (!kill) return answer;
    kill();
    this.kill = undefined;
    return NEVER;
  }

  startRun(cents: number, start): RunWorkflow {
    this.run = new RunWorkflow(this, cents, start);
    return this.run;
  }

  tell(name: string, status: string): void {
    this.payment.outcomes.set(`${name} ${status}`, status);
  }

  private reportOf(fields) {
    const mendsItself = !fields.recovered && ['exhausted', 'non-retryable'].includes(fields.reason);
    return {
      ...{ ...fields, key: KEY, pinned: {}, original: {}, at: new Date(this.time.nowMs).toISOString() },
      autoRedrive: mendsItself ? this.operation.autoRedrive : undefined,
    };
  }

  async park(fields): Promise<void> {
    const { recovered, runId } = fields;
    const report = this.reportOf(fields);
    if (this.letter?.letter.first.runId !== runId) {
      this.tell(runId, recovered ? 'recovered' : 'parked');
      if (!this.letter || this.letter.isClosed) this.letter = new LetterWorkflow(this, report);
      else await this.letter.report(report);
    }
    await this.payment.parked();
  }

  // The client's side

  private get owner(): RunWorkflow | LetterWorkflow | undefined {
    if (this.run?.isOpen) return this.run;
    return this.letter?.isClosed || this.run?.ending.status === 'succeeded' ? undefined : this.letter;
  }

  /** Resolves to the workflow that has taken it. */
  private async send(command): Promise<RunWorkflow | LetterWorkflow | undefined> {
    for (let { owner } = this; owner; { owner } = this) if (await owner.command(command)) return owner;
    return undefined;
  }

  async start(): Promise<unknown> {
    const { way } = this.plan;
    const isFirst = ++this.starts === 1;
    await this.time.delay();
    if (this.run) return undefined;
    if (way === 'inline' || way === 'double click' || (way === 'batch' && isFirst)) return this.startInProcess();
    if (!isFirst && way === 'batch') return undefined;
    const run = this.startRun(FIRST_CENTS, {
      fast: way === 'fast start',
      startAtMs: way === 'later' ? this.time.nowMs + LATER_MS : undefined,
      parksDoubt: way === 'saga step' || undefined,
      ending: way === 'import' ? this.imported() : undefined,
    });
    this.isInsideACall = way === 'inner call';
    if (this.isInsideACall)
      void run.closed.then(() => this.callInnerAgain(run)).then(() => (this.isInsideACall = false));
    if (way === 'saga step') void run.closed.then(() => this.undoSaga());
    return undefined;
  }

  private imported() {
    const progress = { count: 0, attempts: [] };
    putInDoubt(progress, EPOCH_MS, EPOCH_MS);
    return rejection('imported', { type: 'ImportedError', message: '' }, progress);
  }

  /** A batch's event, like an inline attempt, has no owner until it is parked or pending. */
  private async startInProcess(): Promise<void> {
    const isBatch = this.plan.way === 'batch';
    const run = this.runOf({ cents: FIRST_CENTS, id: isBatch ? KEY : 'inline', isInProcess: true });
    const step = await runInline(run, isBatch ? 3 : 1, { wait: (ms) => this.time.sleep(ms).then(() => true) });
    if (step.status === 'done' || step.start.ending?.park === false) return;
    await this.time.delay();
    const { ending, progress = ending.progress } = step.start;
    if (!this.run)
      return void this.startRun(FIRST_CENTS, { ...step.start, notBeforeMs: this.time.nowMs + TIMES.retryMs });
    if (progress.attempts.length === 0 || this.isErased) return;
    const calls = ending ? callsOfFailure(ending) : callsOf(progress);
    const joined = { id: `${++this.ids}`, calls, attempts: progress.attempts };
    if (calls.are === 'refused') return;
    for (let owner; (owner = await this.send({ type: 'calls', joined })); await this.time.sleep(100))
      if (!isInDoubt(calls) || !(await owner.query(() => owner.hasGivenUp))) return;
    if (!isInDoubt(calls) || this.run.ending.status !== 'failed' || this.isErased) return;
    const reason = reasonToParkAgain({ ...this.run.ending, deadLetterId: this.letter && 'dlq' });
    this.startRun(FIRST_CENTS, { ending: rejection(reason, { type: 'Error', message: '' }, progress) });
  }

  private async callInnerAgain({ ending, isParked }: RunWorkflow): Promise<void> {
    if (ending.status !== 'failed' || ending.reason === 'cancelled') return;
    await this.time.sleep(100);
    if (isParked) return void (await this.letter!.ask({ action: 'redrive', isAutomatic: true }));
    if (this.hasParkedPayment) return;
    const { calls, keyNumber } = ending.progress;
    this.startRun(FIRST_CENTS, { progress: { count: 0, attempts: [], calls, keyNumber } });
  }

  private async undoSaga(): Promise<void> {
    for (let tries = 0; tries < 3 && this.letter?.isClosed === false; tries++) {
      await this.letter.ask({ action: 'discard', isAutomatic: true });
      await this.time.sleep(1000);
    }
  }

  /** The saga goes on once its step has ended, and has no open dead letter. */
  private get saga(): Account['saga'] {
    const { run, owner } = this;
    const { status = 'failed', value } = run!.ending ?? {};
    const effect = { runId: KEY, input: { cents: run!.cents }, value, isFallback: status === 'recovered' };
    const undo = status === 'failed' ? undefined : undoOf(effect);
    const refunds = undo && !undo.ending ? [{ ...undo.input.input, value: undo.input.value }] : [];
    return { isOpen: owner !== undefined, refunds, isUndoParked: undo?.ending !== undefined };
  }

  async replace(cents: number): Promise<void> {
    const { run } = this;
    const replacement = {
      id: `${++this.ids}`,
      input: cents,
      start: { startAtMs: this.time.nowMs + LATER_MS / 3 },
      memo: { fingerprints: [`${cents}`] },
    };
    const isSent = this.plan.way === 'later' && run && (await run.replace(replacement));
    if (!isSent || !(await run.query(() => run.inbox.replacementIds.includes(replacement.id))))
      throw errorNamed('KeyConflictError');
  }

  async takeOver(cents: number): Promise<void> {
    if (!this.run || ['batch', 'import', 'inner call'].includes(this.plan.way)) throw errorNamed('RunNotFoundError');
    const id = `${++this.ids}`;
    const replacement = { id, input: cents, start: { unlessDone: true }, memo: { fingerprints: [`${cents}`] } };
    for (let asked = this.run; ; await this.time.sleep(200)) {
      const { owner, run } = this;
      if (asked.inbox.replacementIds.includes(id)) return;
      if (this.isErased) throw errorNamed('KeyConflictError');
      asked = run;
      const verdict = await (owner === run ? this.askRun(run, replacement) : this.askAfterTheRun(replacement));
      if (verdict === 'refused') throw errorNamed('KeyConflictError');
      if (verdict === 'taken') return;
    }
  }

  private async askRun(run: RunWorkflow, replacement) {
    const { refused, isWeighing, taken } = await run.query(() => takeoversOf(run.inbox));
    if (taken.includes(replacement.id)) return 'taken';
    if (refused.some(({ id }) => id === replacement.id)) return 'refused';
    return isWeighing || run.replace(replacement);
  }

  private async askAfterTheRun(replacement) {
    const request = { action: 'replace', replacement };
    const { ending, isParked, start, cents } = this.run!;
    let result;
    if (this.owner) result = await this.letter!.ask(request);
    else if (ending.status !== 'failed' || ending.reason === 'cancelled' || isParked || start.parksDoubt)
      return 'refused';
    else if (this.isBeingTakenOver) return 'again';
    else {
      const report = this.reportOf({
        ...ending,
        ...ending.progress,
        variant: start.variant,
        cents,
        calls: callsOfFailure(ending),
      });
      this.isBeingTakenOver = true;
      result = await new LetterWorkflow(this, report, true).act(request);
      this.isBeingTakenOver = false;
    }
    if (result.replaced) return 'taken';
    return ['busy', 'stale', 'closed'].includes(result.refusal?.code) ? 'again' : 'refused';
  }

  hasSucceeded = async () => this.run?.ending?.status === 'succeeded';

  settle(given): Promise<void> {
    return this.deliver({ ...readAnswer(this.operation.name, KEY, given), id: `${++this.ids}` });
  }

  passOn(answer): void {
    this.answersOnTheirWay++;
    void this.deliver(answer)
      .catch((error) => error.name === 'SettleConflictError' || Promise.reject(error))
      .finally(() => this.answersOnTheirWay--);
  }

  private async deliver(answer): Promise<void> {
    const sentTo = new Set();
    const isContradicted = (ending) => contradictionOf(answer, ending, () => ending.value === answer.value);
    const refuseIfContradicted = (ending) => {
      if (!isContradicted(ending)) return;
      const name = answer.value ?? answer.error.tag;
      this.contradicted.set(name, answer.value ?? answer.error.record.message);
      this.hasParkedPayment ||= ending.status === 'failed';
      this.tell(name, 'contradicted');
      throw errorNamed('SettleConflictError');
    };
    for (; ; await this.time.sleep(200)) {
      const { owner, run } = this;
      if (!run || this.isErased) throw errorNamed('RunNotFoundError');
      if (!owner) return refuseIfContradicted(run.ending);
      if (owner !== run && sentTo.size === 0 && run.ending.status === 'recovered') refuseIfContradicted(run.ending);
      if (!sentTo.has(owner) && !(await owner.command({ type: 'settle', answer }))) continue;
      sentTo.add(owner);
      const settlement = owner === run && (await run.query(() => run.inbox.settlement));
      if ('error' in answer && settlement?.status !== 'succeeded') return;
      if ('value' in answer && settlement && settlement.status !== 'parked' && !isContradicted(settlement)) return;
    }
  }

  async cancel(discard: boolean): Promise<void> {
    const command = { type: 'cancel', note: { id: `${++this.ids}`, discard } };
    const owner = await this.send(command);
    if (!owner) throw errorNamed('RunNotFoundError');
    if (owner === this.letter) await owner.query(() => this.run!.isOpen && this.run!.command(command));
  }

  async retryNow(): Promise<void> {
    if (!(await this.owner?.hurry())) throw errorNamed('RunNotFoundError');
  }

  async look() {
    const { letter } = this;
    if (!letter) throw errorNamed('DeadLetterError');
    return letter.query(() => ({ id: 'dlq', version: versionOf(letter.letter) }));
  }

  private async change(request): Promise<void> {
    if (refusalIn('dlq', request, await this.letter!.ask(request))) throw errorNamed('DeadLetterError');
  }

  redrive = ({ version }, cents?: number) => this.change({ action: 'redrive', version, cents });
  resolve = (_entry, value: string) => this.change({ action: 'resolve', value });
  discard = () => this.change({ action: 'discard' });
  inBulk = (action, { version }, cents?: number) =>
    this.change({ action, version, cents, bulkId: 'bulk', include: [] });

  async propose({ version: seen }, cents: number) {
    const workflow = this.letter!;
    const version = await workflow.query(() => {
      const { letter } = workflow;
      return !(refusalIfTaken('', letter) ?? refusalIfStale('', letter, { version: seen })) && exactVersionOf(letter);
    });
    if (!version) throw errorNamed('DeadLetterError');
    const progress = { state: 'proposed' };
    return {
      withdraw: async () => (progress.state = 'cancelled'),
      async approve(approvedBy: string) {
        if (refusalOfApproval('bulk', progress, MAKER, approvedBy)) throw errorNamed('DeadLetterError');
        Object.assign(progress, { state: 'running', approvedBy });
      },
      result: () =>
        progress.state === 'running' ? this.inBulk('redrive', { version }, cents) : Promise.reject(errorNamed('Error')),
    };
  }

  pauseTenant = async () => (this.pause = { operation: '', tenant: KEY, since: new Date().toISOString() });
  resumeTenant = async () => (this.pause = undefined);

  async erase(): Promise<void> {
    await this.time.delay();
    const { run, letter } = this;
    const isNeeded = this.isInsideACall || this.isBeingTakenOver || this.answersOnTheirWay + this.contradicted.size > 0;
    if (!run || isNeeded || (letter?.isClosed && letter.isAtWork)) throw errorNamed('Error');
    const { ending, isParked } = run;
    const ended = { ...ending, deadLetterId: isParked ? 'dlq' : undefined };
    const result =
      ending?.status === 'failed' ? { failure: { ...ended, record: ending.progress } } : { outcome: ended };
    const letters =
      letter && !isReplaced(letter.letter) ? [{ state: letter.letter.state, inDoubt: hasDoubt(letter.letter) }] : [];
    if (whyKept({ run: run.isOpen ? 'open' : result, letters })) throw errorNamed('Error');
    this.isErased = true;
  }

  account(): Account {
    const { run } = this;
    const letter = this.letter && !isReplaced(this.letter.letter) ? this.letter.letter : undefined;
    const ofRun = run && { state: run.ending?.status ?? 'running', deadLetterId: letter && 'dlq', startedMs: 0 };
    // A caller sees the attempts, and never the record of calls.
    const isToldOfDoubt = run?.ending?.progress.attempts.some(isUnanswered);
    return {
      status: run && { state: ofRun.state, value: run.ending?.value, hasDoubt: isToldOfDoubt },
      letter: letter && { state: letter.state, reason: letter.reason, inDoubt: hasDoubt(letter) },
      contradicted: [...this.contradicted.values()],
      saga: this.plan.way === 'saga step' ? this.saga : undefined,
      history: stateOfKey(ofRun, letter && { ...letter, id: 'dlq' }),
    };
  }
}
