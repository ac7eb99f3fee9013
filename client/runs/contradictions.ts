// An answer that contradicts a key's ending is parked beside that key, as an entry of its own. A run that is already
// decided carries it there. That run's id comes from the answer, so a repeat parks nothing more, even after a discard.
import type { WorkflowExecutionDescription } from '@temporalio/client';
import type { Answer } from '../../core/format/stored/answers';
import type { LetterMemo } from '../../core/format/stored/dead-letter';
import type { Labels } from '../../core/format/stored/labels';
import { FORMAT, type Pinned, type Source, type StoredValue } from '../../core/format/stored/run';
import type { Start } from '../../core/format/stored/start';
import { contradictedEnding } from '../../core/life/contradiction';
import { conflictIdOf, digest, fingerprintOfAnswer, runIdOf } from '../../core/runtime/ids';
import { pause } from '../../core/runtime/timers';
import type { TemporalConnection } from '../connection/connection';
import { labelsOfRun } from './marks';
import { describe, isOpen, memoOfRun, startRun } from './runs';
import { firstArgument, secondArgument } from './workflow-events';

/** The first payment of a key that has failed is parked under an id that a takeover can look up. */
const FIRST_PAYMENT = digest('the first payment', 32);
/** Past this it is durable all the same, and is parked when a worker comes. */
const PARKED_WITHIN_MS = 5000;
const LOOK_EVERY_MS = 50;

export interface Contradiction {
  name: string;
  key: string;
  answer: Answer;
  /** In words that follow the run's id. */
  how: string;
  hasFailed: boolean;
  ranWith: RanWith;
}

export interface RanWith {
  input?: StoredValue;
  pinned?: Pinned;
  labels?: Labels;
  source?: Source;
}

export async function ranWith(connection: TemporalConnection, run?: WorkflowExecutionDescription): Promise<RanWith> {
  if (!run) return {};
  const { workflowId, runId } = run;
  const payload = await firstArgument(connection, workflowId, runId);
  const { pinned, source } = (await secondArgument(connection, workflowId, runId)) ?? {};
  return { input: payload && connection.read(payload), pinned, labels: labelsOfRun(run), source };
}

export async function parkContradiction(connection: TemporalConnection, contradiction: Contradiction): Promise<void> {
  const { name, key, answer, hasFailed, ranWith } = contradiction;
  const conflictsWith = runIdOf(name, key);
  const ending = contradictedEnding(conflictsWith, answer, contradiction.how);
  const { input, pinned, labels } = ranWith;
  // Its route's outcome topic is told. The record itself has not failed, so it must not go to the dead-letter topic.
  const source = ranWith.source && {
    ...ranWith.source,
    value: undefined,
    headers: undefined,
    deadLetterTopic: undefined,
  };
  const fingerprint = fingerprintOfAnswer(answer);
  for (const variant of hasFailed ? [FIRST_PAYMENT, fingerprint] : [fingerprint]) {
    const id = conflictIdOf(conflictsWith, variant);
    const start: Start = { dogged: FORMAT, key, variant, pinned, labels, source, conflictsWith, ending };
    const { how } = await startRun(connection, { id, name, input, start, memo: { fingerprints: [fingerprint] } });
    if (how === 'conflict') continue;
    const untilMs = Date.now() + PARKED_WITHIN_MS;
    while (Date.now() < untilMs && isOpen(await describe(connection, id))) await pause(LOOK_EVERY_MS);
    return;
  }
}

/** Whether the provider has said that a failed key was paid, and nobody has discarded that. */
export async function hasParkedPayment(connection: TemporalConnection, id: string): Promise<boolean> {
  const carrier = conflictIdOf(id, FIRST_PAYMENT);
  const [run, letter] = await Promise.all([describe(connection, carrier), describe(connection, `dlq/${carrier}`)]);
  return (run ?? letter) !== undefined && memoOfRun<LetterMemo>(letter)?.state !== 'discarded';
}
