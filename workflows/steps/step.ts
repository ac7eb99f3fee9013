// One step of a saga, from its start to its undo.
import { CancellationScope, log } from '@temporalio/workflow';
import { type Outcome, readOutcome } from '../../core/format/outcome';
import type { Target, WorkflowResult } from '../../core/format/stored/activity-contracts';
import { FORMAT, type StoredFailure } from '../../core/format/stored/run';
import type { UndoRun } from '../../core/format/stored/saga';
import type { Start } from '../../core/format/stored/start';
import { decode, encode } from '../../core/format/values/stored-value';
import { type Effect, undoOf } from '../../core/life/undo';
import { local } from '../activity-proxies';
import { startRun } from '../run/child-run';
import { OperationFailure } from '../run/failure';
import { KEY_OPEN, outcomeOf, startAsChild } from './run-as-child';
import { afterFailedStep, type StepOptions } from './run-operation';
import { awaitParked, type Resolved, waitingFor } from './waits';

function copyOf(value: unknown): unknown {
  try {
    return decode(encode(value, 'the value'));
  } catch {
    // The step itself says what is wrong with it.
    return value;
  }
}

/** No code ran as it ended, so nothing says whether it acted. */
function cutOffIn(result?: WorkflowResult): StoredFailure | undefined {
  const failure = result && 'failure' in result ? result.failure : undefined;
  return failure?.reason === 'terminated' && !failure.deadLetterId ? failure : undefined;
}

interface Settings extends StepOptions {
  undo?: string;
  sagaId?: string;
  beforeStart?(target: Target): Promise<unknown>;
}

export class Step {
  /** As it was then: the body may go on to change its object. */
  private readonly input: unknown;
  private runId = '';
  /** While it is open, a redrive could revive the step. */
  private deadLetterId?: string;
  /** What there is to take back. */
  private effect?: Effect & { undoRun: UndoRun };

  constructor(
    private readonly name: string,
    input: unknown,
    private readonly options: Settings,
  ) {
    this.input = copyOf(input);
  }

  async take(number: number): Promise<Outcome> {
    const scope = CancellationScope.current();
    let outcome: Outcome;
    let patchedInput: unknown;
    try {
      outcome = await CancellationScope.nonCancellable(() => this.run(number, scope));
      this.deadLetterId = outcome.deadLetterId;
    } catch (error) {
      this.deadLetterId = error instanceof OperationFailure ? error.deadLetterId : undefined;
      if (scope.consideredCancelled) await scope.cancelRequested;
      ({ outcome, patchedInput } = await afterFailedStep(error, this.options));
      this.deadLetterId = undefined;
    }
    await CancellationScope.nonCancellable(() => this.noteEffect({ outcome, patchedInput }));
    if (scope.consideredCancelled) await scope.cancelRequested;
    if (this.effect?.undoRun.hasBegun) throw this.undoneFailure(this.effect.undoRun);
    return outcome;
  }

  /** In place of `take`, for a step that a saga had begun before it timed out. */
  async takeUp(runId: string): Promise<void> {
    this.runId = runId;
    this.stop();
    const result = await this.endOf(runId);
    this.deadLetterId = ('outcome' in result ? result.outcome : result.failure).deadLetterId;
    if ('outcome' in result) await this.noteEffect({ outcome: readOutcome(result.outcome) });
  }

  async closeDeadLetter(): Promise<void> {
    const resolved = this.deadLetterId && (await awaitParked(this.deadLetterId, this.options, true));
    if (resolved) await this.noteEffect(resolved);
  }

  /** One that fails is parked, and the others go on. */
  async undo(): Promise<void> {
    const { undo, taskQueue } = this.options;
    if (!this.effect || undo === undefined) return;
    const { workflowId, key } = this.effect.undoRun;
    const { input, ending } = undoOf(this.effect);
    const parked = ending && { key: key ?? workflowId.slice(undo.length + 1), keyGiven: true, ending };
    const start: Start = { dogged: FORMAT, parksConflict: true, undoes: key, ...parked };
    const child = await startRun(
      undo,
      [input, start],
      { workflowId, memo: KEY_OPEN },
      { taskQueue, staticSummary: `Undo of ${this.name}` },
    );
    const result = await this.endOf(workflowId, await child?.result);
    if ('failure' in result) log.error(`the undo of ${this.name} failed`, { error: result.failure.error.message });
  }

  /** A call is never cut off: that would leave it in doubt, and one that is let finish is not. */
  private async run(number: number, saga: CancellationScope): Promise<Outcome> {
    const { name, input, options } = this;
    const { id, result } = await startAsChild(name, input, {
      ...options,
      parksDoubt: true,
      summary: `Step ${number}: ${name}`,
    });
    this.runId = id;
    const hasEnded = await Promise.race([result.then(() => true), saga.cancelRequested.catch(() => false)]);
    if (!hasEnded) this.stop();
    return outcomeOf(id, await this.endOf(id, await result));
  }

  private stop(): void {
    const { runId, options } = this;
    const stopping = waitingFor(runId, options)['dogged.stopStep'](runId, options.sagaId);
    stopping.catch(() => undefined);
  }

  /** With no `result`, another workflow has started that run. */
  private async endOf(id: string, result?: WorkflowResult): Promise<WorkflowResult> {
    const cutOff = cutOffIn(result);
    return result && !cutOff ? result : waitingFor(id, this.options)['dogged.endOfStep'](id, cutOff);
  }

  private async noteEffect({ outcome, patchedInput = this.input }: Resolved): Promise<void> {
    const { undo } = this.options;
    if (undo === undefined) return;
    const undoRun = await local['dogged.undoOf'](this.runId, undo);
    this.effect = {
      undoRun,
      runId: this.runId,
      input: undoRun.ranWith ? decode(undoRun.ranWith.input) : patchedInput,
      value: copyOf(outcome.value),
      isFallback: outcome.status === 'recovered',
    };
  }

  /** Its key had already run, in a saga that then took it back. To go on would be to ship what was refunded. */
  private undoneFailure({ workflowId }: UndoRun): OperationFailure {
    const message = `it has already run and been undone, by ${workflowId}; use another key`;
    return new OperationFailure(this.runId, {
      reason: 'conflict',
      error: { type: 'KeyConflictError', message },
      attempts: [],
    });
  }
}

export async function undoAll(ended: Step[]): Promise<void> {
  for (const step of ended) await step.closeDeadLetter();
  for (const step of ended.toReversed()) await step.undo();
}
