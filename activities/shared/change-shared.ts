// Writes a discard, or the end of a redrive, into the letters of a shared dead letter.
import { causeOf, hasCause, packLetters, plannedEventsIn, SHARED_BYTES } from '../../core/dead-letter/shared-letters';
import type { BatchNews } from '../../core/format/stored/batch';
import {
  type BulkItem,
  noReply,
  resultOfSuccess,
  type SelectedEvent,
  type SharedReply,
} from '../../core/format/stored/bulk';
import { UNDESCRIBED, type Letter } from '../../core/format/stored/dead-letter';
import type { RunResult } from '../../core/format/stored/run';
import type {
  PlannedEvent,
  SharedCause,
  SharedChange,
  SharedMemo,
  SharedPlan,
  SharedRequest,
} from '../../core/format/stored/shared';
import { causeOfMark, MARKS, MOST_CAUSES, parkedMark, readMarks } from '../../core/format/stored/shared-marks';
import { copyWith } from '../../core/format/values/copy-with';
import { jsonBytes } from '../../core/format/values/limits';
import { beginRedrive, close, countAutoRedrive, endRedrive, refusalIfStale } from '../../core/life/letter';
import { addFailure, hasDoubt } from '../../core/life/letter-parts';
import { unpackStates } from '../../core/run/lists/batch-state';
import { pack } from '../../core/runtime/pack';
import { eachAtMost } from '../../core/runtime/timers';
import { keepingAlive, ownWorkflow } from '../current-activity';
import { tellOfParking, type Parked } from '../notices';
import { tellOfLetters } from '../outcomes';
import { reportOf } from '../park';
import type { WorkerContext } from '../worker-context';
import { countIn, countRefused, ownEventId, ownLetters } from './own-letters';
import { checkEvent, MOST_MOVED } from './plan-shared';
import { separate } from './separate';

const STARTS_AT_ONCE = 8;

/** The stored letter is shared with other readers, and a change adds to these lists. */
function draftOf(letter: Letter): Letter {
  return copyWith(letter, { audit: letter.audit.map((entry) => ({ ...entry })), doubts: [...letter.doubts] });
}

/** What stands in the place of one that has gone to a workflow of its own. */
function emptied(letter: Letter): Letter {
  return {
    ...letter,
    original: UNDESCRIBED,
    error: { type: '', message: '' },
    patch: undefined,
    priorPatch: undefined,
    pinned: undefined,
    checkpoint: undefined,
    cursors: undefined,
    attempts: [],
    audit: [],
    doubts: [],
    calls: undefined,
  };
}

/** Gives each changed letter its mark. One whose cause finds no room in the memo gets `separated`. */
function marksFor(
  memo: SharedMemo,
  changed: Map<number, Letter>,
): { marks: Map<number, string>; causes: SharedCause[] } {
  const causes = memo.causes.map((cause) => ({ ...cause }));
  const inUse = new Set(
    readMarks(memo.marks).flatMap((mark, index) => (changed.has(index) ? [] : (causeOfMark(mark) ?? []))),
  );
  const markOf = (letter: Letter): string => {
    if (letter.state === 'resolved' || letter.state === 'discarded') return MARKS[letter.state];
    if (letter.goesOnFrom) return MARKS.separated;
    let place = causes.findIndex((cause, at) => inUse.has(at) && hasCause(letter, cause));
    if (place < 0) {
      place = Array.from({ length: MOST_CAUSES }).findIndex((_none, at) => !inUse.has(at));
      if (place < 0) return MARKS.separated;
      causes[place] = causeOf(letter);
      inUse.add(place);
    }
    const cause = causes[place];
    if (cause) Object.assign(cause, { lastFailedAt: letter.lastFailedAt, redrives: letter.redrives });
    return parkedMark(place);
  };
  return { marks: new Map([...changed].map(([index, letter]) => [index, markOf(letter)])), causes };
}

/** Where the letters have outgrown one workflow, the largest of the changed ones leave it until the rest fit. */
async function store(
  worker: WorkerContext,
  memo: SharedMemo,
  changed: Map<number, Letter>,
  reply: SharedReply,
): Promise<SharedChange> {
  const { marks, causes } = marksFor(memo, changed);
  const stored = (await ownLetters(worker)).all;
  const hasLeft = (index: number): boolean => marks.get(index) === MARKS.separated;
  const packAll = (): SharedChange['letters'] =>
    packLetters(stored.map((letter, index) => (hasLeft(index) ? emptied(letter) : (changed.get(index) ?? letter))));
  let letters = packAll();
  if (letters.length > SHARED_BYTES) {
    const largestFirst = [...changed]
      .map(([index, letter]) => ({ index, bytes: jsonBytes(letter) }))
      .sort((a, b) => b.bytes - a.bytes);
    for (let count = 1; letters.length > SHARED_BYTES && largestFirst.length > 0; count *= 2) {
      for (const { index } of largestFirst.splice(0, count)) marks.set(index, MARKS.separated);
      letters = packAll();
    }
  }
  const leaving = [...changed].filter(([index]) => hasLeft(index));
  await eachAtMost(STARTS_AT_ONCE, leaving, ([index, letter]) => separate(worker, ownEventId(index), letter));
  return { letters, causes, marks: [...marks], reply };
}

/** One that `reconcile` must be asked about may have to wait, or be resolved, so it is given a workflow of its own. */
export async function discardShared(
  worker: WorkerContext,
  memo: SharedMemo,
  request: SharedRequest,
): Promise<SharedChange | 'elsewhere'> {
  const letters = await ownLetters(worker);
  const changed = new Map<number, Letter>();
  const reply = noReply();
  const toAsk: SelectedEvent[] = [];
  for (const selected of request.events) {
    const { index } = selected;
    const letter = draftOf(letters.at(index));
    const stale = refusalIfStale(ownEventId(index), letter, selected);
    const mustCheck = !stale && hasDoubt(letter);
    const check = mustCheck ? await checkEvent(worker, letter, request, selected, true) : { refusal: stale };
    if (check === 'elsewhere' || ('asksReconcile' in check && check.asksReconcile)) toAsk.push(selected);
    else if (check.refusal) countRefused(reply, index, letter, check.refusal);
    else {
      countIn(reply, 'succeeded', index, letter);
      close(letter, request, worker.clock.nowMs);
      changed.set(index, letter);
    }
  }
  const discarded = [...changed].map(([index, letter]) => ({ id: ownEventId(index), letter }));
  if ((await keepingAlive(() => tellOfLetters(worker, discarded, { isDecidedHere: true }))) === 'elsewhere')
    return 'elsewhere';
  return {
    ...(await store(worker, memo, changed, reply)),
    moved: toAsk.slice(0, MOST_MOVED),
    rest: toAsk.slice(MOST_MOVED),
  };
}

const TERMINATED = { type: 'TerminatedFailure', message: 'its batch was terminated' };

/** `ending` is absent where its batch was ended from outside. */
function afterRedrive(
  worker: WorkerContext,
  stored: Letter,
  planned: PlannedEvent,
  ending: RunResult | undefined,
  at: string,
): Letter {
  const { run, entry, reconciled } = planned;
  const letter = draftOf(stored);
  beginRedrive(letter, run, entry);
  const nowMs = Date.parse(at);
  if (planned.isAutomatic) countAutoRedrive(letter, nowMs);
  if (!ending) {
    endRedrive(letter, entry, { how: 'cut-off', reason: 'terminated', error: TERMINATED }, nowMs);
  } else if (ending.status === 'failed' && ending.reason === 'pending-timeout') {
    letter.goesOnFrom = ending.progress;
  } else if (ending.status === 'succeeded') {
    endRedrive(
      letter,
      entry,
      { how: reconciled ? 'reconciled' : 'succeeded', attempts: ending.progress.attempts },
      nowMs,
    );
  } else {
    const request = copyWith(run, { operation: letter.operation, failure: ending });
    addFailure(
      letter,
      reportOf(worker, request, { workflowId: run.workflowId, runId: '', at, original: letter.original }),
    );
    endRedrive(letter, entry, { how: 'failed' }, nowMs);
  }
  return letter;
}

/** Puts on record those of a redrive's events that have ended, which is all of them once its batch is over. */
export async function settleShared(
  worker: WorkerContext,
  memo: SharedMemo,
  planned: SharedPlan['planned'],
  news: BatchNews,
): Promise<SharedChange> {
  const letters = await ownLetters(worker);
  const states = news.state ? unpackStates(news.state) : [];
  const at = new Date(worker.clock.nowMs).toISOString();
  const changed = new Map<number, Letter>();
  const handedBack: BulkItem[] = [];
  const reply = { ...noReply(), handedBack };
  const parkedAgain: Parked[] = [];
  const failed: Parked<Letter>[] = [];
  const unended: PlannedEvent[] = [];
  for (const event of plannedEventsIn(planned)) {
    const ending = states[event.place]?.ending;
    if (!ending && !news.isOver) {
      unended.push(event);
      continue;
    }
    const letter = afterRedrive(worker, letters.at(event.index), event, ending, at);
    changed.set(event.index, letter);
    if (letter.state === 'resolved') countIn(reply, resultOfSuccess(event.entry), event.index, letter);
    else if (letter.goesOnFrom) handedBack.push({ id: ownEventId(event.index), seenRedrives: -1, isUnderWay: true });
    else {
      countIn(reply, 'failed', event.index, letter, `${letter.error.type}: ${letter.error.message}`);
      const parked = { id: ownEventId(event.index), letter };
      parkedAgain.push(parked);
      if (ending?.status !== 'recovered') failed.push(parked);
    }
  }
  await tellOfLetters(worker, failed);
  const change = await store(worker, memo, changed, reply);
  await tellOfParking(worker, parkedAgain, { again: true, name: ownWorkflow().runId });
  return { ...change, unended: unended.length > 0 ? pack(unended) : undefined };
}
