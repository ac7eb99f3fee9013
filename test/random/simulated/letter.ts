// A dead letter's workflow and its checks. They carry out what core/life/letter.ts and clearance.ts decide.
import { clearance, includes, isUnseen, leftAloneAs } from '../../../dist/core/life/clearance';
import * as life from '../../../dist/core/life/letter';
import { addFailure, hasDoubt, openLetter, redriveEntry } from '../../../dist/core/life/letter-parts';
import { type Command, heardAt } from '../../../dist/core/life/run';
import { askReconcile } from '../../../dist/core/run/consult';
import { FIRST_CENTS } from '../plan';
import type { World } from './world';
import { Workflow } from './workflow';

const refused = (code: string) => ({ refusal: { code } });
const patchFor = (cents: number) => (cents === FIRST_CENTS ? undefined : [{ op: 'replace', path: '', value: cents }]);

export class LetterWorkflow extends Workflow {
  readonly letter;
  private underWay?: Promise<unknown>;
  private readonly waiting = new Set<Command>();
  private isHurried = false;

  constructor(
    private readonly world: World,
    report,
  ) {
    super(world.time);
    this.letter = openLetter(report);
    this.letter.patch = patchFor(report.cents);
    void this.discardIfAsked(report);
    void this.main();
  }

  get isClosed(): boolean {
    return life.isClosed(this.letter);
  }

  get hasGivenUp(): boolean {
    return this.letter.state === 'discarded';
  }

  get autoRedriveAtMs(): number | undefined {
    const dueMs = this.letter.state === 'parked' && !this.underWay ? life.autoRedriveAtMs(this.letter) : undefined;
    return dueMs !== undefined && this.isHurried ? 0 : dueMs;
  }

  report(report): Promise<boolean> {
    return this.signal(() => {
      if (report.runId === this.letter.runId) return;
      addFailure(this.letter, report);
      void this.discardIfAsked(report);
    });
  }

  command(command: Command): Promise<boolean> {
    return this.signal(() => void this.take(command));
  }

  hurry(): Promise<boolean> {
    return this.signal(() => (this.isHurried = true));
  }

  /** As an update: its caller hears the result. */
  async ask(request) {
    let result;
    const isSent = await this.signal(() => (result ??= this.act(request)));
    return isSent ? this.query(() => result) : refused('closed');
  }

  private async main(): Promise<void> {
    for (;;) {
      const dueMs = this.autoRedriveAtMs;
      const isOver = () => this.isClosed && !this.underWay;
      await this.condition(() => this.autoRedriveAtMs !== dueMs || isOver(), dueMs && dueMs - this.time.nowMs);
      if (isOver() && (await this.close())) return;
      this.readSignals();
      if (dueMs === undefined || this.autoRedriveAtMs !== dueMs) continue;
      this.isHurried = false;
      life.countAutoRedrive(this.letter, this.time.nowMs);
      await this.act(life.AUTO_REDRIVE);
    }
  }

  private async discardIfAsked({ cancel }): Promise<void> {
    const request = cancel && life.discardFor(cancel);
    if (request) await this.condition(() => !this.underWay).then(() => this.act(request));
  }

  private async take(given: Command): Promise<void> {
    const command = given.type === 'settle' ? { ...given, answer: heardAt(given.answer, this.time.nowMs) } : given;
    this.waiting.add(command);
    while (!this.isClosed && this.underWay) {
      const { underWay } = this;
      const isSent = this.letter.state === 'redriving' && (await this.world.run!.command(command));
      const hasBegun = () => !isSent && this.letter.state === 'redriving' && this.world.run!.isOpen;
      await this.condition(() => this.underWay !== underWay || hasBegun());
    }
    const request = !this.isClosed && life.obey(this.letter, command, this.time.nowMs);
    this.stir();
    if (request) await this.act(request);
    this.waiting.delete(command);
  }

  private async act(request) {
    const { letter } = this;
    const state = this.underWay && !this.isClosed ? 'redriving' : letter.state;
    const refusal =
      life.refusalInState('', state) ??
      life.refusalIfStale('', letter, request) ??
      life.refusalIfAnswered('', letter, request);
    if (refusal) return { refusal };
    if (request.action === 'discard' && !hasDoubt(letter)) return this.discard(request);
    this.underWay = this.change(request);
    this.stir();
    const result = await this.underWay;
    this.underWay = undefined;
    this.stir();
    return result;
  }

  private discard(request) {
    life.discard(this.letter, request, this.time.nowMs);
    this.world.tell(this.letter.first.runId, 'discarded');
    this.stir();
    return { discarded: true };
  }

  private async change(request) {
    const isOvertaken = () => [...this.waiting].some((command) => life.overtakes(command, request));
    for (;;) {
      const checked = await this.check(request);
      if (checked.waitMs) await this.condition(isOvertaken, checked.waitMs);
      if (isOvertaken() && !checked.ending) return refused('stale');
      if (checked.waitMs) continue;
      if (checked.refusal) return checked;
      return checked.as ? this.redrive(request, checked) : this.discard(request);
    }
  }

  private async check(request) {
    const { letter, world, time } = this;
    await (request.action === 'discard' ? time.delay() : world.run!.closed);
    this.readSignals();
    const endingWith = (value) => ({ status: 'succeeded', value, progress: { count: 0, attempts: [] } });
    if (request.action === 'resolve') return { as: letter, ending: endingWith(request.value) };
    const isRedrive = request.action === 'redrive';
    if (isRedrive && isUnseen(request) && leftAloneAs(letter, (cause) => includes(request, cause)))
      return refused('unsafe');
    const next = request.cents
      ? { key: letter.key, variant: `${request.cents}`, patch: patchFor(request.cents) }
      : letter;
    const occasion = { request, next: isRedrive ? next : undefined, terms: world.operation.terms, nowMs: time.nowMs };
    let cleared = clearance(letter, occasion);
    const askedAtMs = cleared.is === 'ask' ? occasion.nowMs : undefined;
    for (const question of cleared.questions ?? []) {
      const { variant, calls, keyNumber } = question;
      const run = world.runOf({ cents: FIRST_CENTS, variant, progress: { count: 0, attempts: [], calls, keyNumber } });
      const found = await askReconcile(run, 1);
      if (found) return world.run!.closed.then(() => ({ as: question, ending: endingWith(found.value) }));
    }
    if (askedAtMs) cleared = clearance(letter, { ...occasion, askedAtMs });
    if (cleared.is !== 'yes') return cleared.is === 'wait' ? cleared : refused('unsafe');
    return isRedrive ? { as: next, inherited: { calls: cleared.calls, keyNumber: letter.keyNumber, askedAtMs } } : {};
  }

  private async redrive(request, { as: { key, variant, patch }, inherited, ending }) {
    const { letter, world, time } = this;
    const entry = redriveEntry(
      request.action === 'redrive' ? request : { action: 'resolve' },
      { difference: [] },
      time.nowMs,
    );
    life.beginRedrive(letter, { key, variant, patch, inherited, pinned: letter.pinned }, entry);
    const progress = { count: 0, attempts: [], ...inherited };
    const child = world.startRun(patch?.[0].value ?? FIRST_CENTS, { redriveOf: 'dlq', variant, ending, progress });
    this.stir();
    await child.closed;
    await this.query(() => undefined);
    const hasSucceeded = child.ending.status === 'succeeded';
    life.endRedrive(letter, entry, hasSucceeded ? { how: 'succeeded', attempts: [] } : { how: 'failed' }, time.nowMs);
    return hasSucceeded ? { outcome: {} } : { failure: {} };
  }
}
