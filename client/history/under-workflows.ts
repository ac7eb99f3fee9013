// Histories as people read them: each step and undo once, under the workflow that it is part of.
import { portable } from '../dead-letters/portable';
import type { KeyEvent, KeyHistory } from './types';

export interface Story extends Omit<KeyHistory, 'parent'> {
  /** For a workflow: those of its steps and undos that were found too. Its events name them all. */
  parts: Story[];
  /** Their steps have taken effect, and nothing takes that back until a person acts. */
  stuckUndos: NonNullable<KeyEvent['other']>[];
}

const STUCK = ['parked', 'discarded', 'failed', 'cancelled'];

/** With its values as JSON can hold them. */
export function portableHistory({ value, parent, ...rest }: KeyHistory): KeyHistory {
  return { ...rest, value: portable(value), parent: parent && portableHistory(parent) };
}

function storyOf({ parent: _parent, value, ...rest }: KeyHistory, parts: Story[] = []): Story {
  const undos = rest.events.flatMap(({ type, other }) => (type === 'undo' && other ? other : []));
  return { ...rest, value: portable(value), parts, stuckUndos: undos.filter(({ state }) => STUCK.includes(state)) };
}

/** Its workflow tells of its undo. */
function asPart(key: KeyHistory): Story {
  return storyOf({ ...key, parentId: undefined, events: key.events.filter(({ type }) => type !== 'undo') });
}

/** Oldest first. */
export function underWorkflows(histories: KeyHistory[]): Story[] {
  const found = histories.flatMap((history) => (history.isWorkflow ? history : (history.parent ?? [])));
  const workflows = [...new Map(found.map((workflow) => [workflow.id, workflow])).values()];
  const workflowOf = ({ id }: KeyHistory): KeyHistory | undefined =>
    workflows.find(({ events }) => events.some(({ other }) => other?.id === id));
  const keys = histories.filter(({ isWorkflow }) => !isWorkflow);
  const partsOf = (workflow: KeyHistory): Story[] => keys.filter((key) => workflowOf(key) === workflow).map(asPart);
  const alone = keys.filter((key) => !workflowOf(key)).map((key) => storyOf(key));
  const startOf = ({ events }: Story): string => events[0]?.at ?? '';
  return [...workflows.map((workflow) => storyOf(workflow, partsOf(workflow))), ...alone].sort((a, b) =>
    startOf(a).localeCompare(startOf(b)),
  );
}
