// What an erasure may delete as things stand, and what it must keep. Making the plan changes nothing.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import { HELD_WORKFLOW } from '../../core/format/stored/held';
import { ANSWER_WORKFLOW, TAKEOVER_WORKFLOW } from '../../core/format/stored/run';
import { eachAtMost } from '../../core/runtime/timers';
import { TemporalConnection } from '../connection/connection';
import { READS_AT_ONCE } from '../dead-letters/find';
import { stepUndoneBy } from '../history/of-workflow';
import { runIfKept } from '../runs/status';
import { type BulkToErase, readBulks } from './bulks-to-erase';
import { describeOnceClosed, isOpenNow, type KeyToErase, readKeys } from './key-to-erase';
import { listSubject } from './listed-keys';
import { type ParentToErase, readParents } from './parents-to-erase';

/**
 * Something of a subject that an erasure has left.
 *
 * @example
 * for (const { id, why } of (await client.erase({ subject: 'customer-7', by: 'privacy' })).kept) console.log(id, why);
 */
export interface Kept {
  /** Of a run, or of another workflow. */
  id: string;
  /** Where it is a key. */
  operation?: string;
  key?: string;
  why: string;
}

export interface ErasurePlan {
  keys: KeyToErase[];
  bulks: BulkToErase[];
  parents: ParentToErase[];
  /** Workflows that name no key. */
  others: WorkflowExecutionDescription[];
  kept: Kept[];
  /** These stay too, and only this plan's keys lead to them. */
  leftBehind: Kept[];
  /** Those that its records came from, or were copied to. */
  topics: string[];
}

const CLOSES_WITHIN_MS = 5000;

function keepAll(keys: KeyToErase[], runIds: string[], why: string): void {
  for (const key of keys) if (runIds.includes(key.id)) key.why ??= why;
}

/** A step that has lost its undo would look as if it had never been taken back. */
function keepStepsWithTheirUndos(keys: KeyToErase[]): void {
  const undos = keys.flatMap((undo) =>
    undo.starts.flatMap(({ undoes }) => (undoes ? { undo, stepId: stepUndoneBy(undoes) } : [])),
  );
  for (const { undo, stepId } of undos) if (undo.why) keepAll(keys, [stepId], `its undo, ${undo.id}, is kept`);
  for (const { undo, stepId } of undos)
    if (keys.some(({ id, why }) => id === stepId && why)) undo.why ??= `it is the undo of ${stepId}, which is kept`;
}

/** A key stays while something that is open needs it, or could be found only by way of it. */
function keepWhatIsNeeded({ keys, bulks, parents, others }: Omit<ErasurePlan, 'kept' | 'leftBehind' | 'topics'>): void {
  for (const { id, isOpen, runIds } of bulks)
    if (isOpen) keepAll(keys, runIds, `the bulk change ${id} has it, and has not ended`);
  for (const { id, isOpen, runIds } of parents)
    if (isOpen) keepAll(keys, runIds, `it is a step of ${id}, which has not ended`);
  for (const { id, why, starts } of keys) {
    const beside = starts.flatMap(({ conflictsWith }) => conflictsWith ?? []);
    if (why) keepAll(keys, beside, `${id} is parked beside it`);
  }
  keepStepsWithTheirUndos(keys);
  // Neither says in its id which key it is about.
  const command = others.find((run) => isOpenNow(run) && [ANSWER_WORKFLOW, TAKEOVER_WORKFLOW].includes(run.type));
  if (command)
    keepAll(
      keys,
      keys.map(({ id }) => id),
      `${command.workflowId} is on its way to one of the subject's keys`,
    );
}

function keptKeys(keys: KeyToErase[]): Kept[] {
  const isKept = (id?: string): boolean => keys.some((key) => key.id === id && key.why);
  return keys.flatMap(({ id, operation, key, why, standsFor }) =>
    why && !isKept(standsFor) ? { id, operation, key, why } : [],
  );
}

function keptOfParents(parents: ParentToErase[]): Kept[] {
  return parents.flatMap(({ id, isShared, unlabelled }) =>
    isShared
      ? [{ id, why: "it is a workflow of your own, with other subjects' steps or on another task queue" }]
      : unlabelled.map((step) => ({ id: step, why: `it was started by ${id}, and has no subject` })),
  );
}

/** An outer run may have its inner call's input or value. */
async function keptOuterRuns(connection: TemporalConnection, keys: KeyToErase[]): Promise<Kept[]> {
  const outerIds = new Set(keys.flatMap(({ starts }) => starts.flatMap(({ outerRun }) => outerRun ?? [])));
  const ofOthers = [...outerIds].filter((id) => !keys.some((key) => key.id === id));
  const runs = await eachAtMost(READS_AT_ONCE, ofOthers, (id) => runIfKept(connection, id));
  return runs.flatMap((run) =>
    run ? { id: run.workflowId, why: "it has called one of the subject's runs, and is not the subject's" } : [],
  );
}

function topicsOf(keys: KeyToErase[]): string[] {
  const sources = keys.flatMap(({ starts }) => starts.flatMap(({ source }) => source ?? []));
  const names = sources.flatMap(({ topic, deadLetterTopic, outcomeTopic }) => [
    topic,
    deadLetterTopic?.name,
    outcomeTopic?.name,
  ]);
  return [...new Set(names.filter((name) => name !== undefined))];
}

export async function planErasure(connection: TemporalConnection, subjectMark: string): Promise<ErasurePlan> {
  const untilMs = Date.now() + CLOSES_WITHIN_MS;
  const listed = await listSubject(connection, subjectMark);
  const others = (
    await eachAtMost(READS_AT_ONCE, listed.others, (each) => describeOnceClosed(connection, each, untilMs))
  ).flat();
  const keys = await readKeys(connection, listed.runIds, untilMs);
  const bulks = await readBulks(connection, subjectMark, keys);
  const parents = await readParents(connection, subjectMark, keys);
  keepWhatIsNeeded({ keys, bulks, parents, others });

  const going = new Set(keys.filter(({ why }) => !why).map(({ id }) => id));
  const isHeldValue = ({ type }: WorkflowExecutionDescription): boolean => type === HELD_WORKFLOW;
  const busy = others.filter((run) => isOpenNow(run) && !isHeldValue(run));
  // A held value does not say which workflow will read it.
  const staying = going.size < keys.length || busy.length > 0 ? [...busy, ...others.filter(isHeldValue)] : [];
  const whyStaying = (run: WorkflowExecutionDescription): string =>
    isHeldValue(run) ? 'it holds a large value, which what is kept may need' : 'it has not ended';
  return {
    keys: keys.filter(({ id }) => going.has(id)),
    bulks: bulks.filter(({ isOpen, runIds }) => !isOpen && (runIds.length === 0 || runIds.some((id) => going.has(id)))),
    parents: parents.filter(({ isShared, runIds }) => !isShared && runIds.every((id) => going.has(id))),
    others: others.filter((run) => !staying.includes(run)),
    kept: [
      ...keptKeys(keys),

      ...bulks
        .filter(({ isOpen, runIds }) => isOpen && runIds.length === 0)
        .map(({ id }) => ({ id, why: 'its filter names the subject, and it has not ended' })),
      ...staying.map((run) => ({ id: run.workflowId, why: whyStaying(run) })),
    ],
    leftBehind: [...keptOfParents(parents), ...(await keptOuterRuns(connection, keys))],
    topics: topicsOf(keys),
  };
}
