// Writes a discard, or the end of a redrive, into the letters of a shared dead letter.
import { unpackStates } from '../../core/attempt/batch-state';
import { causeOf, hasCause, packLetters, SHARED_BYTES } from '../../core/dead-letter/shared-letters';
import { addAttempts, addAudit, addFailure, auditEntry, beginRedrive } from '../../core/format/dead-letter-state';
import { jsonBytes } from '../../core/format/limits';
import { noProgress, rejection } from '../../core/format/progress';
import { causeOfMark, eventIdOf, MARKS, MOST_CAUSES, parkedMark, readMarks } from '../../core/format/shared-marks';
import type {
  BatchState,
  PlannedEvent,
  SharedCause,
  SharedChange,
  SharedMemo,
  SharedPlan,
  SharedReply,
  SharedRequest,
} from '../../core/format/stored-batch';
import type { Letter } from '../../core/format/stored-dead-letter';
import type { Failure, RunResult } from '../../core/format/stored-run';
import { unpack } from '../../core/runtime/pack';
import { eachAtMost } from '../../core/runtime/timers';
import { reportOf, tellOfParking } from '../park';
import type { WorkerContext } from '../worker-context';
import { addProblem, ownLetters, ownWorkflow, STALE } from './plan-shared';
import { separate } from './separate';

const STARTS_AT_ONCE = 8;

/** The stored letter is shared with other readers, and a change adds to these lists. */
function draftOf(letter: Letter): Letter {
  return { ...letter, audit: letter.audit.map((entry) => ({ ...entry })), doubts: [...letter.doubts] };
}

/** What stands in the place of one that has gone to a workflow of its own. */
function emptied(letter: Letter): Letter {
  const original = { fingerprint: '', excerpt: '', excerptCut: false };
  const error = { type: '', message: '' };
  return {
    ...letter,
    original,
    error,
    patch: undefined,
    priorPatch: undefined,
    pinned: undefined,
    checkpoint: undefined,
    cursors: undefined,
    attempts: [],
    audit: [],
    doubts: [],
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
    let place = causes.findIndex((cause, at) => inUse.has(at) && hasCause(letter, cause));
    if (place < 0) {
      place = Array.from({ length: MOST_CAUSES }).findIndex((_none, at) => !inUse.has(at));
      if (place < 0) return MARKS.separated;
      causes[place] = causeOf(letter);
      inUse.add(place);
    }
    Object.assign(causes[place] as SharedCause, { lastFailedAt: letter.lastFailedAt, redrives: letter.redrives });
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
  const stored = await ownLetters(worker);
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
  await eachAtMost(STARTS_AT_ONCE, leaving, ([index, letter]) =>
    separate(worker, eventIdOf(ownWorkflow().workflowId, index), letter),
  );
  return { letters, causes, marks: [...marks], reply };
}

export async function discardShared(
  worker: WorkerContext,
  memo: SharedMemo,
  request: SharedRequest,
): Promise<SharedChange> {
  const letters = await ownLetters(worker);
  const changed = new Map<number, Letter>();
  const reply: SharedReply = { succeeded: 0, failed: 0, skipped: 0, problems: [] };
  for (const { index, seenRedrives } of request.events) {
    const letter = draftOf(letters[index] as Letter);
    if ((seenRedrives ?? letter.redrives) !== letter.redrives) {
      reply.skipped++;
      addProblem(reply, index, STALE);
      continue;
    }
    addAudit(letter, auditEntry(request));
    changed.set(index, { ...letter, state: 'discarded' });
    reply.succeeded++;
  }
  return store(worker, memo, changed, reply);
}

/** Its batch was ended from outside, so nobody knows how far it got. */
function cutOff(): Failure {
  return rejection(
    'terminated',
    { type: 'TerminatedFailure', message: 'its batch was terminated' },
    { ...noProgress(), inDoubt: true },
  );
}

function afterRedrive(
  worker: WorkerContext,
  stored: Letter,
  { run, entry, reconciled }: PlannedEvent,
  ending: RunResult,
  at: string,
): Letter {
  const letter = draftOf(stored);
  const succeeded = ending.status === 'succeeded';
  const asSuccess = reconciled ? 'reconciled' : 'succeeded';
  beginRedrive(letter, run, { ...entry, outcome: succeeded ? asSuccess : 'failed' });
  if (succeeded) addAttempts(letter, ending.progress.attempts);
  else
    addFailure(
      letter,
      reportOf(
        worker,
        { ...run, operation: letter.operation, failure: ending },
        { workflowId: run.workflowId, runId: '', at, original: letter.original },
      ),
    );
  return { ...letter, state: succeeded ? 'resolved' : 'parked' };
}

/** `result` is absent where the batch gave none. */
export async function settleShared(
  worker: WorkerContext,
  memo: SharedMemo,
  planned: SharedPlan['planned'],
  result?: BatchState,
): Promise<SharedChange> {
  const letters = await ownLetters(worker);
  const states = result ? unpackStates(result) : [];
  const at = new Date().toISOString();
  const changed = new Map<number, Letter>();
  const reply: SharedReply = { succeeded: 0, failed: 0, skipped: 0, problems: [] };
  const { workflowId, runId } = ownWorkflow();
  const parkedAgain: { id: string; letter: Letter }[] = [];
  unpack(planned).forEach((event, place) => {
    const letter = afterRedrive(worker, letters[event.index] as Letter, event, states[place]?.ending ?? cutOff(), at);
    changed.set(event.index, letter);
    reply[letter.state === 'resolved' ? 'succeeded' : 'failed']++;
    if (letter.state === 'resolved') return;
    addProblem(reply, event.index, `${letter.error.type}: ${letter.error.message}`);
    parkedAgain.push({ id: eventIdOf(workflowId, event.index), letter });
  });
  const change = await store(worker, memo, changed, reply);
  await tellOfParking(worker, parkedAgain, { again: true, name: runId });
  return change;
}
