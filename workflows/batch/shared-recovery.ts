// The dead letters of events that ended alike in one batch. It holds them for as long as any is open.
import {
  allHandlersFinished,
  CancellationScope,
  condition,
  defineSignal,
  defineUpdate,
  executeChild,
  getExternalWorkflowHandle,
  makeContinueAsNewFunc,
  setCurrentDetails,
  setHandler,
  upsertMemo,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import { jsonBytes } from '../../core/format/limits';
import { causeOfMark, eventIdOf, MARKS, readMarks, stateOfMark, writeMarks } from '../../core/format/shared-marks';
import {
  type Batch,
  BATCH_WORKFLOW,
  type BatchMemo,
  type BatchState,
  SEPARATE_UPDATE,
  type Shared,
  type SharedChange,
  type SharedPlan,
  type SharedReply,
  type SharedRequest,
} from '../../core/format/stored-batch';
import { type BulkReply, MOST_PROBLEMS, type Preview } from '../../core/format/stored-dead-letter';
import { FORMAT, SIGNALS, UPDATES } from '../../core/format/stored-run';
import { historyIsLong, local } from '../activity-proxies';
import { literal } from '../control';
import { hereOrElsewhere } from '../dead-letters/redrive';
import { checkSharedRequest, isSharedRequest } from '../dead-letters/requests';

/** What waits its turn is carried over a continue-as-new, beside the letters. */
const QUEUE_BYTES = 1100 * 1024;
const WHY_NOT = {
  redriving: 'it is being redriven by someone else',
  separated: 'someone has acted on it since you looked; look at it anew',
  resolved: 'it is already resolved',
  discarded: 'it is already discarded',
};

function sum(...replies: (SharedReply | undefined)[]): SharedReply {
  const total = (field: 'succeeded' | 'failed' | 'skipped'): number =>
    replies.reduce((count, reply) => count + (reply?.[field] ?? 0), 0);
  const problems = replies.flatMap((reply) => reply?.problems ?? []).slice(0, MOST_PROBLEMS);
  return { succeeded: total('succeeded'), failed: total('failed'), skipped: total('skipped'), problems };
}

function skipping(events: SharedRequest['events'], why: (index: number) => string): SharedReply {
  const problems = events
    .slice(0, MOST_PROBLEMS)
    .map(({ index }) => ({ id: eventIdOf(workflowInfo().workflowId, index), message: why(index) }));
  return { succeeded: 0, failed: 0, skipped: events.length, problems };
}

async function tell({ bulkId, ...counts }: SharedReply & { bulkId?: string }): Promise<void> {
  const reply: BulkReply = { id: workflowInfo().workflowId, result: 'succeeded', counts };
  if (bulkId)
    await getExternalWorkflowHandle(bulkId)
      .signal(SIGNALS.reply, reply)
      .catch(() => undefined);
}

/** `undefined` if the batch was ended from outside. */
function runBatch(batch: Batch): Promise<BatchState | undefined> {
  const { operation, origin, state } = batch;
  const memo: BatchMemo = { dogged: FORMAT, operation, origin, events: state.left };
  const options = {
    workflowId: `batch/${operation}/${uuid4()}`,
    args: [batch],
    memo: { dogged: memo },
    parentClosePolicy: 'ABANDON',
  } as const;
  return executeChild(BATCH_WORKFLOW, { ...options, args: [batch] }).then(
    (result) => result as BatchState,
    () => undefined,
  );
}

class SharedRecovery {
  readonly queue: NonNullable<Shared['queue']>;
  private readonly marks: string[];

  constructor(private readonly shared: Shared) {
    this.queue = shared.queue ??= [];
    this.marks = readMarks(shared.memo.marks);
  }

  get isOpen(): boolean {
    return this.marks.some((mark) => causeOfMark(mark) !== undefined);
  }

  /** When the next automatic redrive is due, if one is, and the events that it is for. */
  get autoRedrive(): { atMs: number; events: SharedRequest['events'] } | undefined {
    const { memo, autoRedrives = 0, autoRedrivenAtMs = 0 } = this.shared;
    const dueTimes = memo.causes.map(({ autoRedrive, lastFailedAt }) =>
      autoRedrive && autoRedrives < autoRedrive.times
        ? Math.max(Date.parse(lastFailedAt), autoRedrivenAtMs) + autoRedrive.everyMs
        : undefined,
    );
    const dueOf = (mark: string): number | undefined => dueTimes[causeOfMark(mark) ?? -1];
    const events = this.marks.flatMap((mark, index) => (dueOf(mark) === undefined ? [] : { index }));
    return events.length > 0
      ? { atMs: Math.max(...[...new Set(this.marks)].map((mark) => dueOf(mark) ?? 0)), events }
      : undefined;
  }

  async receive(request: SharedRequest): Promise<void> {
    if (this.queue.length === 0 || jsonBytes([this.queue, request]) <= QUEUE_BYTES) this.queue.push(request);
    else
      await tell({
        ...skipping(request.events, () => 'other changes are waiting for it; try again'),
        bulkId: request.bulkId,
      });
  }

  async preview(request: SharedRequest): Promise<Preview> {
    const checked = await hereOrElsewhere((activities) => activities['dogged.previewShared'](request));
    return 'code' in checked ? { difference: [], refusal: checked } : checked;
  }

  /** Gives an event a workflow of its own, unless it is closed or being redriven. Resolves to its state. */
  async separate(index: number): Promise<string> {
    const state = stateOfMark(this.marks[index] ?? '');
    if (state !== 'parked' && state !== 'separated') return state;
    // The mark comes first, so that no batch takes it meanwhile; the memo last, so that it is never in no list.
    this.marks[index] = MARKS.separated;
    await local['dogged.separate'](index);
    this.publishMarks();
    return 'separated';
  }

  /** Serves the first request, or as much of it as one batch holds. */
  async serveNext(): Promise<void> {
    const { carried, ...request } = this.queue[0] as NonNullable<Shared['queue']>[number];
    const stateAt = (index: number): ReturnType<typeof stateOfMark> => stateOfMark(this.marks[index] ?? '');
    const events = request.events.filter(({ index }) => stateAt(index) === 'parked');
    const closed = skipping(
      request.events.filter(({ index }) => stateAt(index) !== 'parked'),
      (index) => WHY_NOT[stateAt(index) as keyof typeof WHY_NOT],
    );
    for (const { index } of events) this.marks[index] = this.marks[index]?.toUpperCase() ?? '';
    const { change, refused, rest = [] } = events.length > 0 ? await this.act({ ...request, events }) : {};
    for (const { index } of events) this.marks[index] = this.marks[index]?.toLowerCase() ?? '';
    if (change) {
      for (const [index, mark] of change.marks) this.marks[index] = mark;
      this.shared.letters = change.letters;
      this.shared.memo.causes = change.causes;
    }
    const reply = sum(carried, closed, refused, change?.reply);
    if (rest.length > 0) this.queue[0] = { ...request, events: rest, carried: reply };
    else if (this.queue.shift()?.bulkId) this.shared.reply = { ...reply, bulkId: request.bulkId as string };
  }

  async renew(): Promise<never> {
    await condition(allHandlersFinished);
    this.shared.memo.marks = writeMarks(this.marks);
    return makeContinueAsNewFunc({ memo: { dogged: this.shared.memo } })(this.shared);
  }

  private publishMarks(): void {
    this.shared.memo.marks = writeMarks(this.marks);
    upsertMemo({ dogged: this.shared.memo });
  }

  private async act(
    request: SharedRequest,
  ): Promise<{ change?: SharedChange } & Partial<Pick<SharedPlan, 'refused' | 'rest'>>> {
    const { memo, concurrency } = this.shared;
    if (request.action === 'discard') return { change: await local['dogged.discardShared'](memo, request) };
    const plan = await hereOrElsewhere((activities) => activities['dogged.planShared']({ memo, concurrency }, request));
    if ('code' in plan) return { refused: skipping(request.events, () => plan.message) };
    if (!plan.batch) return plan;
    this.publishMarks();
    const result = await runBatch(plan.batch);
    return { ...plan, change: await local['dogged.settleShared'](memo, plan.planned, result) };
  }
}

function showCauses({ memo }: Shared): void {
  const marks = readMarks(memo.marks);
  const lines = memo.causes.flatMap(({ error, pattern, reason }, cause) => {
    const count = marks.filter((mark) => causeOfMark(mark) === cause).length;
    return count > 0 ? `- **${count} open** (${reason}): ${literal(`${error.type}: ${pattern}`)}` : [];
  });
  setCurrentDetails(lines.join('\n'));
}

async function hold(shared: Shared): Promise<void> {
  const recovery = new SharedRecovery(shared);
  const shielded = CancellationScope.nonCancellable.bind(CancellationScope);
  // The events come as the workflow's argument, where they can be read with no worker. This only says whence.
  setHandler(defineSignal(SIGNALS.park), () => undefined);
  setHandler(defineSignal<[unknown]>(SIGNALS.request), (request) =>
    isSharedRequest(request) ? shielded(() => recovery.receive(request)) : undefined,
  );
  setHandler(
    defineUpdate<Preview, [SharedRequest]>(UPDATES.preview),
    (request) => shielded(() => recovery.preview(request)),
    { validator: checkSharedRequest },
  );
  setHandler(defineUpdate<string, [number]>(SEPARATE_UPDATE), (index) =>
    shielded(() => recovery.separate(Number(index))),
  );
  showCauses(shared);
  if (shared.reply) await tell(shared.reply);
  shared.reply = undefined;

  const auto = recovery.autoRedrive;
  const stirred = (): boolean =>
    recovery.queue.length > 0 || (allHandlersFinished() && (!recovery.isOpen || historyIsLong(300)));
  const isAutoDue = auto
    ? !(await condition(stirred, Math.max(1, auto.atMs - Date.now())))
    : (await condition(stirred), false);
  if (auto && isAutoDue) {
    Object.assign(shared, { autoRedrives: (shared.autoRedrives ?? 0) + 1, autoRedrivenAtMs: Date.now() });
    recovery.queue.push({ action: 'redrive', by: 'autoRedrive', events: auto.events });
  }
  if (recovery.queue.length > 0) await recovery.serveNext();
  else if (!recovery.isOpen) return;
  await recovery.renew();
}

/** Cancelling it would drop events with no audit, so that is ignored: the way out is `discard`. */
export function sharedRecoveryWorkflow(shared: Shared): Promise<void> {
  return CancellationScope.nonCancellable(() => hold(shared));
}
