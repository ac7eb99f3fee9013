// Brings the provider's answer to a key's owner. It is a signal, so it is durable with no worker there.
import { currentInputOf } from '../../core/dead-letter/already-applied';
import { KeyConflictError, SettleConflictError, UndecidedError } from '../../core/format/errors/public-errors';
import type { Answer, Settlement } from '../../core/format/stored/answers';
import type { Letter, LetterMemo } from '../../core/format/stored/dead-letter';
import { QUERIES, SIGNALS, type StoredValue } from '../../core/format/stored/run';
import { contradictionOf, type KeyEnding } from '../../core/life/contradiction';
import { parsedValueOf, readAnswer, type ProviderAnswer } from '../../core/operation/answer';
import { isOperation, nameOf, type Operation } from '../../core/operation/operation';
import { checkKey, fingerprintOf, runIdOf } from '../../core/runtime/ids';
import { pause } from '../../core/runtime/timers';
import { NoWorkerError, TemporalConnection } from '../connection/connection';
import { collectIfUnparked } from '../dead-letters/collect';
import { readLetter } from '../dead-letters/read';
import { parkContradiction, ranWith, type RanWith } from './contradictions';
import { isErased } from './marks';
import { type HeldBy, type Owner, ownerOf, ownerOfEvent } from './owner';
import { describe, memoOfRun, otherQueueOf, signalRun } from './runs';
import { RunNotFoundError } from './status';
import { isSureToCount } from './sure-to-count';

/** An inline attempt's run is started only after the provider's reply, which its webhook may overtake. */
const RUN_APPEARS_WITHIN_MS = 1500;
/** Past this the answer is still durable, but no worker has been there to compare it with another. */
const VERDICT_WITHIN_MS = 5000;
/** A run that is being parked waits up to 5 s for `onParked`, and only its dead letter can say what becomes of a value. */
const PARKED_WITHIN_MS = 20_000;
const LOOK_EVERY_MS = 100;

/** One answer on its way. Each step resolves to whether it has arrived. */
class Delivery {
  private readonly id: string;
  private readonly startedMs = Date.now();
  private isLastStep = false;
  private letterId?: string;
  /** The workflow runs that have been sent it. */
  private readonly sentTo = new Set<string>();

  constructor(
    private readonly connection: TemporalConnection,
    private readonly to: { name: string; key: string },
    private readonly given: { answer: Answer; parsed?: StoredValue },
  ) {
    this.id = runIdOf(to.name, to.key);
  }

  async step(): Promise<boolean> {
    const { connection, id } = this;
    // One step can outlast the whole wait, and the key may have been decided meanwhile.
    this.isLastStep = this.hasWaited(PARKED_WITHIN_MS);
    const owner = await ownerOf(connection, id, this.letterId);
    const run = owner.is === 'nobody' ? owner.run : owner.is === 'run' ? owner.workflow : undefined;
    const heldOn = otherQueueOf(connection, run);
    if (heldOn) throw new KeyConflictError(id, heldOn);
    if (isErased(run))
      throw new RunNotFoundError(`${id} has been erased, so the answer is compared with nothing, and is not kept`);
    if (owner.is === 'nobody') return owner.run ? this.afterTheEnd(owner) : this.toAnEvent();
    return owner.is === 'run' ? this.toRun(owner) : this.toLetter(owner);
  }

  private get isError(): boolean {
    return 'error' in this.given.answer;
  }

  private hasWaited(ms: number): boolean {
    return Date.now() - this.startedMs > ms;
  }

  private contradictionOf(ending: KeyEnding, keepsValue = true): string | undefined {
    const { answer, parsed } = this.given;
    const known = [fingerprintOf(ending.value), ending.givenAs];
    const isSameValue = (): boolean =>
      !keepsValue ||
      (!('error' in answer) && [answer.value, parsed].some((each) => known.includes(fingerprintOf(each))));
    return contradictionOf(answer, ending, isSameValue);
  }

  /** `asItRan` is given where there is no run, and so no value to compare an answer with. */
  private async refuseIfContradicted(ending: KeyEnding, asItRan?: RanWith): Promise<true> {
    const { connection, id, to, given } = this;
    const how = this.contradictionOf(ending, !asItRan);
    if (!how) return true;
    await parkContradiction(connection, {
      ...to,
      how,
      answer: given.answer,
      hasFailed: ending.status === 'failed',
      ranWith: asItRan ?? (await ranWith(connection, await describe(connection, id))),
    });
    throw new SettleConflictError(`${id} ${how}; the answer is parked`);
  }

  private async send({ workflow }: HeldBy, wakes = false): Promise<boolean> {
    if (this.sentTo.has(workflow.runId)) return true;
    const isSent = await signalRun(this.connection, workflow, SIGNALS.settle, [this.given.answer], { wakes });
    if (isSent) this.sentTo.add(workflow.runId);
    return isSent;
  }

  private async toRun(owner: HeldBy): Promise<boolean> {
    // A value ends even a run that was to start later.
    if (!(await this.send(owner, !this.isError))) return false;
    const settlement = await this.connection
      .query<Settlement | undefined>(this.id, QUERIES.settlement, { timeoutMs: VERDICT_WITHIN_MS })
      .catch((error: unknown) => (error instanceof NoWorkerError ? undefined : Promise.reject(error)));
    if (!settlement) return this.isError || this.withNoVerdict(owner);
    // Only its attempts can tell a late repeat of an error from a contradiction, and it is about to end.
    if (this.isError) return settlement.status !== 'succeeded' || this.hasWaited(VERDICT_WITHIN_MS);
    if (settlement.status === 'parked') return this.notYet();
    const how = this.contradictionOf(settlement);
    // A call that is under way may yet give this very value. If the run is slow to end, it parks the answer itself.
    if (how && this.hasWaited(VERDICT_WITHIN_MS))
      throw new SettleConflictError(`${this.id} ${how}; the answer is being parked`);
    return !how;
  }

  private async toLetter(owner: HeldBy): Promise<boolean> {
    const { result } = owner;
    // A fallback has run, and may have paid. A value that the run had taken before that is on its way to the dead letter.
    if (result && 'outcome' in result && this.sentTo.size === 0) await this.refuseIfContradicted(result.outcome);
    return (
      (await this.send(owner)) && (this.isError || (this.hasWaited(VERDICT_WITHIN_MS) && this.withNoVerdict(owner)))
    );
  }

  private async withNoVerdict(owner: HeldBy): Promise<boolean> {
    return (await isSureToCount(this.connection, owner)) || this.notYet();
  }

  private notYet(): false {
    if (!this.isLastStep) return false;
    throw new UndecidedError(
      `${this.id} has been sent the answer, and nobody has said whether it counts; send it again to find out`,
    );
  }

  private async afterTheEnd({ run, result }: Extract<Owner, { is: 'nobody' }>): Promise<boolean> {
    if (run && (await collectIfUnparked(this.connection, run))) return false;
    return this.refuseIfContradicted(result && 'outcome' in result ? result.outcome : { status: 'failed' });
  }

  private async toAnEvent(): Promise<boolean> {
    if (!this.hasWaited(RUN_APPEARS_WITHIN_MS)) return false;
    const found = await ownerOfEvent(this.connection, this.to.name, this.to.key);
    switch (found.is) {
      case 'open':
        this.letterId = found.letterId;
        return false;
      case 'resolved':
      case 'discarded':
        return this.afterItsLetter(found.is, found.letter);
      case 'busy':
        if (!this.hasWaited(VERDICT_WITHIN_MS)) return false;
        throw new RunNotFoundError(`${this.id} is being redriven in a batch, and has no run; send the answer again`);
      case 'unknown': {
        // A dead letter that was open for long outlasts its run.
        const closed = memoOfRun<LetterMemo>(await describe(this.connection, `dlq/${this.id}`));
        if (closed?.state !== 'discarded') throw new RunNotFoundError(`no run has the id ${this.id}`);
        return this.afterItsLetter('discarded', await readLetter(this.connection, `dlq/${this.id}`));
      }
    }
  }

  private afterItsLetter(state: 'resolved' | 'discarded', letter?: Letter): Promise<boolean> {
    const { attempts, calls, pinned, labels, original } = letter ?? {};
    const ending: KeyEnding = { status: state === 'resolved' ? 'succeeded' : 'failed', attempts, calls };
    return this.refuseIfContradicted(ending, {
      input: letter && currentInputOf(letter),
      pinned,
      labels,
      source: original?.source,
    });
  }
}

export async function deliver(...parts: ConstructorParameters<typeof Delivery>): Promise<void> {
  const delivery = new Delivery(...parts);
  while (!(await delivery.step())) await pause(LOOK_EVERY_MS);
}

export async function settle(
  connection: TemporalConnection,
  target: Operation | string,
  givenKey: unknown,
  given: ProviderAnswer,
): Promise<void> {
  const name = nameOf(target);
  const key = checkKey(givenKey, `${name}: key`);
  const answer = readAnswer(name, key, given);
  const parsed =
    'error' in answer ? undefined : await parsedValueOf(isOperation(target) ? target : undefined, answer.value);
  await deliver(connection, { name, key }, { answer, parsed });
}
