// A dead letter's workflow and its checks. They carry out what core/life/letter.ts and clearance.ts decide.
import { withErrorsOf } from '../../../dist/core/life/calls';
import { clearance, includes, isUnseen, leftAloneAs } from '../../../dist/core/life/clearance';
import * as life from '../../../dist/core/life/letter';
import { addFailure, hasDoubt, openLetter, redriveEntry } from '../../../dist/core/life/letter-parts';
import { type Command, heardAt } from '../../../dist/core/life/inbox';
import { startOfTakeover, whyLetterKeepsItsKey } from '../../../dist/core/life/takeover';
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
    /** It stands for the dead letter that a failed key would have had, and only weighs a takeover. */
    private readonly isStandIn = false,
  ) {
    super(world.time);
    this.letter = openLetter(report);
    this.letter.patch = patchFor(report.cents);
    if (isStandIn) return;
    void this.discardIfAsked(report);
    void this.main();
  }

  get isClosed(): boolean {
    return life.isClosed(this.letter);
  }

  /** Its workflow closes only once it has handed on every command. */
  get isAtWork(): boolean {
    return this.isOpen || this.waiting.size > 0;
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
    if (this.isClosed) await this.handOn(command);
    const request = !this.isClosed && life.obey(this.letter, command, this.time.nowMs);
    this.stir();
    if (request) await this.act(request);
    this.waiting.delete(command);
  }

  private async handOn(command: Command): Promise<void> {
    if (life.isReplaced(this.letter) && (await this.world.run!.command(command))) return;
    if (command.type === 'settle') this.world.passOn(command.answer);
  }

  private async giveWay(request, { calls, keyNumber }) {
    const { letter, world, time } = this;
    const { replacement } = request;
    const start = startOfTakeover(
      replacement,
      { calls, keyNumber },
      { attempts: letter.attempts, hasEnded: true, atMs: time.nowMs },
    );
    world.startRun(replacement.input, { ...start, parksDoubt: world.run!.start.parksDoubt });
    life.close(letter, request, time.nowMs);
    return { replaced: true };
  }

  async act(request) {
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
    life.close(this.letter, request, this.time.nowMs);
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
      if (request.action === 'replace' && !checked.as) return this.giveWay(request, checked);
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
    const isTakeover = request.action === 'replace';
    if (isTakeover && whyLetterKeepsItsKey(letter)) return refused('conflict');
    if (isRedrive && isUnseen(request) && leftAloneAs(letter, (cause) => includes(request, cause)))
      return refused('unsafe');
    const next = request.cents
      ? { key: letter.key, variant: `${request.cents}`, patch: patchFor(request.cents) }
      : letter;
    const occasion = { request, next: isRedrive ? next : undefined, terms: world.operation.terms, nowMs: time.nowMs };
    let cleared = clearance(letter, occasion);
    const askedAtMs = cleared.is === 'ask' ? occasion.nowMs : undefined;
    const findings = [];
    for (const question of cleared.questions ?? []) {
      const { variant, calls, keyNumber } = question;
      const run = world.runOf({ cents: FIRST_CENTS, variant, progress: { count: 0, attempts: [], calls, keyNumber } });
      const found = await askReconcile(run, 1);
      findings.push(found?.is);
      if (found?.is === 'found')
        return world.run!.closed.then(() => ({ as: question, ending: endingWith(found.value) }));
    }
    if (askedAtMs) cleared = clearance(letter, { ...occasion, askedAtMs, findings });
    if (cleared.is !== 'yes') return cleared.is === 'wait' ? cleared : refused('unsafe');
    if (isTakeover) return world.hasParkedPayment ? refused('conflict') : cleared;
    const { calls, keyNumber, isPending } = cleared;
    return isRedrive ? { as: next, inherited: { calls, keyNumber, askedAtMs: isPending ? undefined : askedAtMs } } : {};
  }

  private async redrive(request, { as: { key, variant, patch }, inherited, ending }) {
    const { letter, world, time } = this;
    const entry = redriveEntry(
      request.action === 'redrive' ? request : { action: 'resolve' },
      { difference: [] },
      time.nowMs,
    );
    life.beginRedrive(letter, { key, variant, patch, inherited, pinned: letter.pinned }, entry);
    const calls = withErrorsOf(inherited?.calls ?? letter.calls, letter.attempts);
    const progress = { count: 0, attempts: [], ...inherited, calls };
    const start = {
      redriveOf: this.isStandIn ? undefined : 'dlq',
      variant,
      ending: ending && { ...ending, progress },
      progress,
    };
    const child = world.startRun(patch?.[0].value ?? FIRST_CENTS, start);
    this.stir();
    await child.closed;
    await this.query(() => undefined);
    const hasSucceeded = child.ending.status === 'succeeded';
    life.endRedrive(letter, entry, hasSucceeded ? { how: 'succeeded', attempts: [] } : { how: 'failed' }, time.nowMs);
    return hasSucceeded ? { outcome: {} } : { failure: {} };
  }
}
