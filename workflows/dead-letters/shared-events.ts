// The events of a shared dead letter, and the changes to them. A workflow run makes one change, and then renews itself.
import { condition, patched, sleep, startChild, upsertMemo, uuid4, workflowInfo } from '@temporalio/workflow';
import { autoRedriveAtMs, refusalInState } from '../../core/life/letter';
import {
  type Batch,
  BATCH_WORKFLOW,
  type BatchMemo,
  type BatchNews,
  type BatchState,
} from '../../core/format/stored/batch';
import type { SelectedEvent } from '../../core/format/stored/bulk';
import { FORMAT } from '../../core/format/stored/run';
import type { Shared, SharedChange, SharedPlan, SharedRedrive, SharedRequest } from '../../core/format/stored/shared';
import {
  causeOfMark,
  eventIdOf,
  MARKS,
  parkedMark,
  readMarks,
  stateOfMark,
  writeMarks,
} from '../../core/format/stored/shared-marks';
import { jsonBytes } from '../../core/format/values/limits';
import { local, remote } from '../activity-proxies';
import { hasSettled } from '../has-settled';
import type { Order } from '../key-order';
import { hereOrElsewhere } from './redrive';
import { reply, skipping, sum } from './shared-replies';

type Queued = NonNullable<Shared['queue']>[number];

/** What came of one turn at a request. `rest` are the events that are left for the next. */
interface Served extends Partial<Pick<SharedPlan, 'refused' | 'rest' | 'moved'>> {
  change?: SharedChange;
}

/** What waits its turn, and what is under way, are carried over a continue-as-new beside the letters. */
const CARRIED_BYTES = 1100 * 1024;
/** A redrive that takes longer goes on while other requests are served. */
const PATIENCE_MS = 4000;

async function startBatch(batchId: string, batch: Batch): Promise<{ ended: Promise<BatchNews> }> {
  const { operation, origin, state } = batch;
  const memo: BatchMemo = { dogged: FORMAT, operation, origin, events: state.left };
  const started = startChild<(batch: Batch) => Promise<BatchState>>(BATCH_WORKFLOW, {
    workflowId: batchId,
    args: [batch],
    memo: { dogged: memo },
    parentClosePolicy: 'ABANDON',
  });
  const ended = started
    .then((child) => child.result())
    .then(
      (result) => ({ state: result, isOver: true }),
      () => ({ isOver: true }),
    );
  await started.catch(() => undefined);
  return { ended };
}

export class SharedEvents {
  readonly queue: Queued[];
  /** Every redrive whose batch has been started, and whose end is not on record. */
  readonly underWay: SharedRedrive[];
  private readonly marks: string[];

  constructor(
    private readonly shared: Shared,
    private readonly order: Order,
  ) {
    this.queue = shared.queue ?? [];
    this.underWay = shared.underWay ?? [];
    this.marks = readMarks(shared.memo.marks);
  }

  get isOpen(): boolean {
    return this.marks.some((mark) => causeOfMark(mark) !== undefined);
  }

  /** The argument of the next workflow run. */
  get renewed(): Shared {
    const { shared, queue, underWay, marks } = this;
    return { ...shared, queue, underWay, memo: { ...shared.memo, marks: writeMarks(marks) } };
  }

  /** When the next automatic redrive is due, if one is, and the events that it is for. */
  get autoRedrive(): { atMs: number; events: SelectedEvent[] } | undefined {
    const { memo, autoRedrives, autoRedrivenAtMs } = this.shared;
    const dueTimes = new Map(
      memo.causes.map((cause, place) => [
        parkedMark(place),
        autoRedriveAtMs({ ...cause, autoRedrives, autoRedrivenAtMs }),
      ]),
    );
    const events = this.marks.flatMap((mark, index) => (dueTimes.get(mark) === undefined ? [] : { index }));
    const atMs = Math.max(...[...new Set(this.marks)].map((mark) => dueTimes.get(mark) ?? 0));
    return events.length > 0 ? { atMs, events } : undefined;
  }

  isServing(bulkId: string): boolean {
    return [...this.queue, ...this.underWay, this.shared.reply].some((each) => each?.bulkId === bulkId);
  }

  async receive(request: SharedRequest): Promise<void> {
    const isIdle = this.queue.length + this.underWay.length === 0;
    if (isIdle || this.fitsBeside(request)) this.queue.push(request);
    else
      await reply(request.bulkId, {
        result: 'succeeded',
        counts: skipping(request.events, () => 'other changes are waiting for it; try again'),
      });
  }

  /** Gives an event a workflow of its own, unless it is closed or being redriven. Resolves to its state. */
  async separate(index: number): Promise<string> {
    const state = this.stateAt(index);
    if (state !== 'parked' && state !== 'separated') return state;
    // The mark comes first, so that no batch takes it meanwhile; the memo last, so that it is never in no list.
    this.marks[index] = MARKS.separated;
    await local['dogged.separate'](index);
    this.publishMarks();
    return 'separated';
  }

  /** Serves the queue's first request, or as much of it as one batch holds. */
  async serve({ carried, ...request }: Queued): Promise<void> {
    const events = request.events.filter(({ index }) => this.stateAt(index) === 'parked');
    const notParked = skipping(
      request.events.filter(({ index }) => this.stateAt(index) !== 'parked'),
      (index) => this.whyNot(index),
    );
    this.setBusy(events, true);
    const served: Served = events.length > 0 ? await this.act({ ...request, events }) : {};
    const { change, refused, rest = [], moved = [] } = served;
    if (change) this.apply(change);
    for (const { index } of moved) await this.separate(index);
    const handedBack = moved.map(({ index, seenRedrives = 0, version, change: own }) => ({
      id: eventIdOf(workflowInfo().workflowId, index),
      seenRedrives,
      version,
      change: own,
    }));
    const counts = {
      ...sum(carried, notParked, refused, change?.reply),
      handedBack: [...handedBack, ...(change?.reply.handedBack ?? [])],
    };
    const isAnswered = rest.length === 0 || request.places !== undefined;
    if (isAnswered && request.bulkId) this.shared.reply = { ...counts, bulkId: request.bulkId };
    if (rest.length > 0) this.queue[0] = { ...request, events: rest, carried: isAnswered ? undefined : counts };
    else this.queue.shift();
  }

  /** Puts on record what has ended of a redrive that was slow. */
  async record(redrive: SharedRedrive, news: BatchNews): Promise<void> {
    const change = await this.settle(redrive, news);
    this.apply(change);
    if (redrive.bulkId) this.shared.reply = { ...change.reply, bulkId: redrive.bulkId };
  }

  private stateAt(index: number): ReturnType<typeof stateOfMark> {
    return stateOfMark(this.marks[index] ?? MARKS.discarded);
  }

  private whyNot(index: number): string {
    const state = this.stateAt(index);
    const refusal = state === 'separated' ? undefined : refusalInState('it', state);
    return refusal?.message ?? 'someone has acted on it since you looked; look at it anew';
  }

  private fitsBeside(more?: SharedRequest): boolean {
    return jsonBytes([this.queue, this.underWay, more]) <= CARRIED_BYTES;
  }

  private setBusy(events: Pick<SelectedEvent, 'index'>[], isBusy: boolean): void {
    for (const { index } of events) {
      const mark = this.marks[index];
      if (mark) this.marks[index] = isBusy ? mark.toUpperCase() : mark.toLowerCase();
    }
  }

  private apply({ marks, letters, causes }: SharedChange): void {
    for (const [index, mark] of marks) this.marks[index] = mark;
    this.shared.letters = letters;
    this.shared.memo.causes = causes;
  }

  private publishMarks(): void {
    this.shared.memo.marks = writeMarks(this.marks);
    upsertMemo({ dogged: this.shared.memo });
  }

  private async settle(redrive: SharedRedrive, news: BatchNews): Promise<SharedChange> {
    const change = await local['dogged.settleShared'](this.shared.memo, redrive.planned, news);
    if (change.unended)
      Object.assign(redrive, { planned: change.unended, recorded: redrive.recorded + change.marks.length });
    else this.underWay.splice(this.underWay.indexOf(redrive), 1);
    return change;
  }

  /** The request's events are marked as busy. Afterwards only those of a redrive that is still under way are. */
  private async act(request: SharedRequest): Promise<Served> {
    const { memo, concurrency } = this.shared;
    const finish = (served: Served): Served => {
      this.setBusy(request.events, false);
      return served;
    };
    if (request.action === 'discard') {
      const here = await local['dogged.discardShared'](memo, request);
      const change =
        here === 'elsewhere' ? ((await remote()['dogged.discardShared'](memo, request)) as SharedChange) : here;
      return finish({ change, moved: change.moved, rest: change.rest });
    }
    const plan = await hereOrElsewhere((activities) => activities['dogged.planShared']({ memo, concurrency }, request));
    if ('waitMs' in plan && plan.waitMs) return sleep(plan.waitMs).then(() => this.act(request));
    if ('code' in plan) return finish({ refused: skipping(request.events, () => plan.message) });
    if (!plan.batch) return finish(plan);

    this.publishMarks();
    const redrive = {
      batchId: `batch/${memo.operation}/${uuid4()}`,
      planned: plan.planned,
      recorded: 0,
      bulkId: request.bulkId,
    };
    this.underWay.push(redrive);
    const { ended } = await startBatch(redrive.batchId, plan.batch);
    const takesParts = request.places !== undefined || !request.bulkId;
    if (!plan.indexes || !takesParts || !(await this.isSlow(ended)))
      return finish({ ...plan, change: await this.settle(redrive, await ended) });
    // It then says when it ends, which the looks at it would find only later.
    await this.order.follow(redrive.batchId);
    finish(plan);
    this.setBusy(
      plan.indexes.map((index) => ({ index })),
      true,
    );
    return plan;
  }

  private async isSlow(ended: Promise<unknown>): Promise<boolean> {
    return patched('slow-redrive-goes-on') && !(await condition(hasSettled(ended), PATIENCE_MS)) && this.fitsBeside();
  }
}
