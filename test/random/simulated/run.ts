// A run's workflow and its activities. They carry out what core/life/run.ts decides, by way of the real core/run.
import { callsOf, callsOfFailure } from '../../../dist/core/format/stored/read-calls';
import { endedAs } from '../../../dist/core/format/stored/outcomes';
import { isInDoubt, putInDoubt, withoutStanding } from '../../../dist/core/life/calls';
import * as commands from '../../../dist/core/life/inbox';
import * as moves from '../../../dist/core/life/run';
import { startAfter } from '../../../dist/core/life/takeover';
import { advance, attemptDue, occurrenceOf } from '../../../dist/core/run/advance';
import { resultOf } from '../../../dist/core/run/end-run';
import type { World } from './world';
import { Workflow } from './workflow';

const life = { ...commands, ...moves };
const LOSS_IS_NOTICED_MS = 3000;
const copyOf = (value) => JSON.parse(JSON.stringify(value));

export class RunWorkflow extends Workflow {
  readonly runId: string;
  inbox: commands.Inbox;
  ending;
  isParked = false;
  private progress;
  private isHurried = false;
  private dueAtMs = 0;
  readonly closed: Promise<void>;

  constructor(
    private readonly world: World,
    public cents: number,
    public start,
  ) {
    super(world.time);
    this.runId = `run-${++world.runs}`;
    this.inbox = life.inboxOf(start);
    this.progress = start.progress ?? { count: 0, attempts: [] };
    this.closed = this.main();
  }

  get hasGivenUp(): boolean {
    return (this.inbox.settlement?.status ?? 'succeeded') !== 'succeeded';
  }

  command(command: commands.Command): Promise<boolean> {
    return this.signal(() => (this.inbox = life.receive(this.inbox, command, this.time.nowMs)));
  }

  replace(replacement): Promise<boolean> {
    return this.signal(() => (this.inbox = life.withReplacement(this.inbox, replacement, this.start)));
  }

  hurry(): Promise<boolean> {
    return this.signal(() => {
      this.isHurried = true;
      this.inbox = life.hurried(this.inbox);
    });
  }

  private async main(): Promise<void> {
    await this.time.delay();
    this.readSignals();
    const { fast, ending } = this.start;
    const hasEnded = fast && !life.hasNews(this.inbox) && (await this.startFast());
    if (hasEnded) return;
    let ended = ending ?? (await this.attemptUntilEnded());
    // The task that was thrown away is done again, with the news that has met it.
    while (!(await this.finish(ended, true))) if (!ending) ended = await this.attemptUntilEnded(ended);
  }

  /** A task that is thrown away leaves no trace of the attempt that was made in it. */
  private async startFast(): Promise<boolean> {
    const [before, beganMs] = [this.progress, this.time.nowMs];
    const step = await this.inTask(() => this.activity(attemptDue, true));
    if (step !== 'lost' && 'waitMs' in step) {
      this.readSignals();
      await this.wait(step.waitMs);
      return false;
    }
    if (step !== 'lost' && (await this.finish(resultOf(step), false))) return true;
    this.progress = copyOf(before);
    putInDoubt(this.progress, beganMs, this.time.nowMs);
    this.readSignals();
    return false;
  }

  private get isStirred(): boolean {
    return this.inbox.isCancelled || life.wantsGap(this.inbox) || life.hasAnswer(this.inbox, this.progress);
  }

  private async wait(waitMs: number): Promise<void> {
    if (waitMs > 0 && !this.inbox.takeover?.isHeld) this.dueAtMs = this.time.nowMs + waitMs;
    if (waitMs > 0) await this.condition(() => this.isHurried || this.isStirred, waitMs);
    this.isHurried = false;
  }

  private async attemptUntilEnded(given?) {
    if (!given) await this.wait((this.start.startAtMs ?? this.start.notBeforeMs ?? 0) - this.time.nowMs);
    for (let moved = given; ; moved = undefined) {
      const { replacement } = this.inbox;
      if (replacement) {
        this.cents = replacement.input;
        const { isCancelled: cancelled, replacementIds: replacements, ...answers } = this.inbox;
        this.start = { ...startAfter(this.start, replacement), parksDoubt: this.start.parksDoubt };
        this.progress = this.start.progress ?? { count: 0, attempts: [] };
        this.inbox = life.inboxOf({ ...this.start, answers, cancelled, replacements });
        await this.wait((replacement.start.startAtMs ?? 0) - this.time.nowMs);
        continue;
      }
      moved ??= await this.move();
      const step = life.afterMove(this.inbox, moved);
      if (step.status !== 'held') return step;
      this.progress = step.progress;
      this.inbox = life.afterWaitingStep(this.inbox, this.start, step);
      await this.wait(step.waitMs);
    }
  }

  private async move() {
    const hasAttemptsLeft = this.progress.count < this.world.operation.policy.schedule.maxAttempts;
    const { move, inbox, progress } = life.nextMove(this.inbox, this.progress, hasAttemptsLeft);
    Object.assign(this, { inbox, progress });
    let step = move.is === 'attempt' ? await this.attempts() : 'lost';
    while (step === 'lost') {
      const occurrence = {
        hear: () => move.answer && occurrenceOf(move.answer),
        'weigh-takeover': () => ({ type: 'takeover' }),
        conclude: () => ({ type: 'stopped', reason: move.reason, ifNoError: new Error('it was lost') }),
      }[move.is]();
      const isRecovering = this.progress.stopped?.isRecovering;
      step = await this.activity((run) => (occurrence && !isRecovering ? advance(run, occurrence) : attemptDue(run)));
    }
    await this.time.delay();
    this.readSignals();
    if (move.is === 'weigh-takeover' && step.status === 'held') {
      this.inbox = life.afterWeighing(this.inbox, this.start, step, this.time.nowMs);
      if (step.takeover?.refusal) step.waitMs ||= this.dueAtMs - this.time.nowMs;
    }
    return 'waitMs' in step ? { status: 'held', waitMs: step.waitMs, progress: this.progress } : resultOf(step);
  }

  /** Temporal retries this activity by itself, so the workflow puts nothing on record between two attempts. */
  private async attempts() {
    for (;;) {
      const sinceMs = this.time.nowMs;
      let step = await this.activity(attemptDue);
      const lost = { type: 'lost', lost: { attempts: 1, sinceMs }, waitedMs: 0 };
      while (step === 'lost') step = await this.activity((run) => advance(run, lost));
      if (step.status !== 'retry') return step;
      await this.wait(step.waitMs);
      const looks = isInDoubt(callsOf(this.progress)) || this.hasUnreadSignals;
      if (this.isStirred || (looks && (await this.hasNews()))) return { waitMs: 0 };
    }
  }

  private hasNews(): Promise<boolean> {
    return this.query(() => life.hasNews(this.inbox));
  }

  /** A worker that is killed leaves only what it has had Temporal store. */
  private async activity(work, isLocal = false) {
    await this.time.delay();
    const progress = copyOf(this.progress);
    const claimFallback = async () => {
      if (isLocal || (await this.hasNews())) return false;
      this.progress = copyOf(progress);
      return true;
    };
    const run = this.world.runOf({ cents: this.cents, variant: this.start.variant, progress, claimFallback });
    const step = await this.world.unlessKilled(() => work(run));
    if (step === 'lost') await this.time.sleep(LOSS_IS_NOTICED_MS);
    else this.progress = progress;
    return step;
  }

  /** Resolves to `false` if the task that has decided it is thrown away. */
  private async finish(ended, isInHistory: boolean): Promise<boolean> {
    const before = this.inbox;
    const decision = life.decide(before, ended, this.start, isInHistory);
    this.inbox = decision.inbox;
    const isRecorded = !decision.isFinal && (decision.isParked || this.world.plan.options.onOutcome);
    if (isRecorded) {
      await this.time.delay();
      this.readSignals();
      await this.tell(decision);
      // Its completion was lost, and the activity runs again.
      if (this.time.oneIn(8)) await this.tell(decision);
    } else {
      await this.inTask(() => this.tell(decision));
    }
    const unused = [];
    for (;;) {
      if (decision.isParked) await this.handOn(unused);
      if (await this.close()) break;
      if (!isRecorded) this.inbox = before;
      this.readSignals();
      if (!isRecorded) return false;
    }
    Object.assign(this, { ending: life.endingAtClose(this.inbox, decision), isParked: decision.isParked });
    this.ending = {
      ...this.ending,
      attempts: this.ending.progress.attempts,
      calls: withoutStanding(this.ending.progress.calls),
    };
    if (!decision.isParked) unused.push(...life.takeUnused(this.inbox, this.ending).answers);
    for (const answer of unused) this.world.passOn(answer);
    return true;
  }

  private async tell({ ending, isParked, cancel, hasValueComing }: moves.Decision): Promise<void> {
    const { world, runId, start } = this;
    if (!isParked) return world.tell(runId, endedAs(ending, start.redriveOf !== undefined).status);
    const { reason, error, progress, status } = ending;
    await world.park({
      ...{ runId, reason, error, cancel, hasValueComing, variant: start.variant, cents: this.cents },
      ...{ attempts: progress.attempts, keyNumber: progress.keyNumber, calls: callsOfFailure(ending) },
      recovered: status === 'recovered' || undefined,
    });
  }

  private async handOn(unused: unknown[]): Promise<void> {
    for (let late = life.takeLate(this.inbox); late; late = life.takeLate(this.inbox)) {
      this.inbox = late.inbox;
      const { letter } = this.world;
      const isSent = await (late.command.type === 'retryNow' ? letter!.hurry() : letter!.command(late.command));
      if (!isSent && late.command.type === 'settle') unused.push(late.command.answer);
    }
  }
}
