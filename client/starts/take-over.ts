// A start with `replace: 'unless-done'`. The key's owner asks the gate, and this finds that owner and hears its verdict.
import { WorkflowNotFoundError, type WorkflowExecutionDescription } from '@temporalio/client';
import { type ActionResult, type Letter, UNDESCRIBED } from '../../core/format/stored/dead-letter';
import { LARGEST_PAYLOAD_BYTES } from '../../core/format/stored/held';
import { attributesOf } from '../../core/format/stored/labels';
import { callsOfAttempts } from '../../core/format/stored/read-calls';
import { FORMAT, QUERIES, SIGNALS, type StoredFailure, TAKEOVER_WORKFLOW, UPDATES } from '../../core/format/stored/run';
import type { Takeovers } from '../../core/format/stored/start';
import { jsonBytes } from '../../core/format/values/limits';
import { openLetter } from '../../core/life/letter-parts';
import { WHY_NOT } from '../../core/life/takeover';
import { pause } from '../../core/runtime/timers';
import { NoWorkerError, type TemporalConnection } from '../connection/connection';
import { collectIfUnparked } from '../dead-letters/collect';
import { readOwnLetter } from '../dead-letters/read';
import { sendUpdate } from '../dead-letters/send-update';
import { ranWith } from '../runs/contradictions';
import { hold } from '../runs/held';
import { isErased, labelsOfRun } from '../runs/marks';
import { type Owner, ownerOf } from '../runs/owner';
import {
  describe,
  joins,
  otherQueueOf,
  type RunSpec,
  signalRun,
  type Started,
  startRun,
  unlessOvertaken,
} from '../runs/runs';
import { secondArgument } from '../runs/workflow-events';
import { hasTaken, isSureToTake, replacementOf, undecided, wasTaken } from './replace';

const FIRST_LOOK_MS = 50;
const LONGEST_LOOK_MS = 1000;
/** A dead letter that is busy, or has changed, is asked again so often. */
const MOST_SETBACKS = 20;

/** `'again'`: the key has changed hands, or its run is still weighing. */
type Verdict = 'taken' | 'again' | { why: string };

class Takeover {
  /** The workflow run that it was last sent to. */
  private sentTo?: string;
  private setbacks = 0;

  constructor(
    private readonly connection: TemporalConnection,
    private readonly spec: RunSpec,
    private readonly id: string,
  ) {}

  isSameContent(run: WorkflowExecutionDescription): Promise<boolean> {
    return joins(this.connection, run, this.spec.memo.fingerprints[0] ?? '', this.spec.operation);
  }

  async ask(owner: Owner): Promise<Verdict> {
    try {
      const heard = await this.verdictOfRun();
      if (heard) return heard;
      if (owner.is === 'nobody') return await this.afterTheEnd(owner);
      return await (owner.is === 'run' ? this.askRun(owner.workflow) : this.askLetter(owner.workflow));
    } catch (error) {
      if (error instanceof WorkflowNotFoundError) return 'again';
      throw error instanceof NoWorkerError && this.sentTo ? undecided(this.spec, error) : error;
    }
  }

  /** That run may have ended since, and the key have had others, so it is asked by its own id. */
  private async verdictOfRun(): Promise<Verdict | undefined> {
    const { connection, spec, id, sentTo: runId } = this;
    if (runId === undefined) return undefined;
    const { taken, refused } = await connection.query<Takeovers>(spec.id, QUERIES.takeovers, { runId });
    return taken.includes(id) ? 'taken' : refused.find((each) => each.id === id);
  }

  private async askRun(run: WorkflowExecutionDescription): Promise<Verdict> {
    const { connection, spec, id } = this;
    const isSame = !this.sentTo && (await this.isSameContent(run));
    if (await isSureToTake(connection, run)) {
      // As a plain replacement, which is never left waiting for the gate.
      const plain = { ...spec, start: { ...spec.start, unlessDone: undefined } };
      return (await hasTaken(connection, run, plain, id)) || isSame ? 'taken' : 'again';
    }
    // A second click.
    if (isSame) return 'taken';
    const { taken, refused, isWeighing } = await connection.query<Takeovers>(run.workflowId, QUERIES.takeovers);
    if (taken.includes(id)) return 'taken';
    const refusal = refused.find((each) => each.id === id);
    if (refusal || isWeighing) return refusal ?? 'again';
    this.sentTo = run.runId;
    await signalRun(connection, run, SIGNALS.replace, [replacementOf(spec, id)], { wakes: true });
    return 'again';
  }

  private async askLetter({ workflowId }: WorkflowExecutionDescription): Promise<Verdict> {
    const { connection, spec, id } = this;
    // With no worker this fails within seconds, where an update would hang.
    const letter = await readOwnLetter(connection, workflowId);
    if (letter.workflowId !== spec.id) return { why: `a patch has moved it to ${letter.workflowId}` };
    const request = { action: 'replace', replacement: replacementOf(spec, id) };
    return this.verdictIn(await sendUpdate<ActionResult>(connection, workflowId, UPDATES.act, request));
  }

  private verdictIn(result: ActionResult): Verdict {
    if ('replaced' in result) return 'taken';
    if (!('refusal' in result)) return { why: WHY_NOT.done };
    const { code, message } = result.refusal;
    return ['busy', 'stale', 'closed'].includes(code) && ++this.setbacks < MOST_SETBACKS ? 'again' : { why: message };
  }

  private async afterTheEnd({ run, result }: Extract<Owner, { is: 'nobody' }>): Promise<Verdict> {
    const { connection, spec, id } = this;
    if (!run || !result || (await collectIfUnparked(connection, run))) return 'again';
    if ('outcome' in result) return { why: result.outcome.status === 'succeeded' ? WHY_NOT.done : WHY_NOT.recovered };
    const { failure } = result;
    if (failure.reason === 'cancelled') return { why: WHY_NOT.cancelled };
    if (failure.deadLetterId || failure.reason === 'terminated') return { why: WHY_NOT.discarded };
    const letter = await this.letterOf(run, failure);
    if (letter.original.parent) return { why: WHY_NOT.step };
    await connection.query(run.workflowId, QUERIES.replacements);
    const replacement = replacementOf(spec, id);
    const labels = labelsOfRun(run);
    const fits = jsonBytes([letter, replacement]) <= LARGEST_PAYLOAD_BYTES;
    const args = [fits ? letter : { heldArgument: await hold(connection, letter, labels) }, replacement];
    const workflowId = `takeover/${run.runId}`;
    const { taskQueue } = connection.settings;
    const starting = connection.call(({ workflow }) =>
      workflow.start(TAKEOVER_WORKFLOW, { workflowId, taskQueue, args, typedSearchAttributes: attributesOf(labels) }),
    );
    if (!(await unlessOvertaken(starting))) return 'again';
    const handle = await starting;
    return this.verdictIn(
      await connection.poll(() => connection.temporal.workflow.result(workflowId, handle.firstExecutionRunId)),
    );
  }

  /** The dead letter that the run would have had, which is what the gate's checks read. */
  private async letterOf(run: WorkflowExecutionDescription, failure: StoredFailure): Promise<Letter> {
    const { connection, spec } = this;
    const { workflowId, runId, closeTime = new Date() } = run;
    const { error, attempts, record } = failure;
    const { input, pinned } = await ranWith(connection, run);
    const { keyGiven, variant, parent } = (await secondArgument(connection, workflowId, runId)) ?? {};
    return openLetter({
      ...{
        dogged: FORMAT,
        operation: spec.name,
        key: spec.start.key ?? '',
        keyGiven,
        variant,
        pinned,
        labels: labelsOfRun(run),
        workflowId,
        runId,
      },
      ...{ error, attempts, pattern: '', group: '', at: closeTime.toISOString() },
      // A failure that has stored no record does not say which fresh key it had come to, just as one that was cut off.
      reason: record ? failure.reason : 'terminated',
      calls: record?.calls ?? callsOfAttempts(attempts),
      keyNumber: record?.keyNumber,
      original: { input, parent, ...UNDESCRIBED },
    });
  }
}

export async function takeOver(connection: TemporalConnection, spec: RunSpec, id: string): Promise<Started> {
  const takeover = new Takeover(connection, spec, id);
  for (let waitMs = FIRST_LOOK_MS; ; waitMs = Math.min(waitMs * 1.5, LONGEST_LOOK_MS)) {
    const owner = await ownerOf(connection, spec.id);
    const existing = owner.is === 'nobody' ? owner.run : owner.workflow;
    if (!existing) {
      const started = await startRun(connection, spec);
      if (started.how !== 'conflict') return started;
      continue;
    }
    if (otherQueueOf(connection, existing) || isErased(existing)) return { how: 'conflict', existing };
    const isItsRun = (await describe(connection, spec.id)) && (await wasTaken(connection, spec, id));
    const verdict = isItsRun ? 'taken' : await takeover.ask(owner);
    if (verdict === 'taken') return { how: 'joined', existing };
    if (verdict !== 'again') {
      // Like any start, one that is refused joins a run that has its own content.
      const run = await describe(connection, spec.id);
      return run && (await takeover.isSameContent(run))
        ? { how: 'joined', existing }
        : { how: 'conflict', existing, why: verdict.why };
    }
    await pause(waitMs);
  }
}
