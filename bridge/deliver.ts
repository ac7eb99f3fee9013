// The way of one record. When it resolves, the record is done or durable, and its offset may be committed.
import { hintsOf } from '../policy/error-classes';
import { describe } from '../client/runs';
import { noProgress, rejection } from '../operation/attempts';
import type { KafkaRecord } from '../operation/context';
import { messageOf, recordError } from '../operation/error-record';
import { runIdOf } from '../operation/identity';
import { type Handover, runInline } from '../operation/inline';
import type { Run } from '../operation/run';
import type { Identity } from '../operation/shapes';
import { pause } from '../operation/time';
import { keyOf } from '../operation/validate';
import { importedError } from './backlog';
import { inputOf } from './decode';
import { Abandoned } from './dispatcher';
import { type Event, handOver, persist, reject } from './handover';
import { keyTagOf } from './handovers';
import type { Mark } from './mark';
import { kafkaRecordOf, positionKeyOf } from './record';

const USED = Symbol('used');

function runOf({ around, dispatcher, lane, message }: Event, parsed: unknown, key: string | undefined): Run {
  const { route } = dispatcher;
  const { operation, breaker } = route;
  let identity: Identity | undefined;
  let first = parsed;
  return {
    operation,
    policy: operation.policy,
    timeoutMs: operation.timeoutMs,
    breaker,
    logger: around.link.settings.logger,
    progress: noProgress(),
    inline: true,
    cancelled: dispatcher.lost,
    identity: (): Identity => (identity ??= { key: key ?? positionKeyOf(lane.place, message) }),
    record: (): KafkaRecord => kafkaRecordOf(lane.place, message),
    input(): unknown {
      const input = first === USED ? inputOf(route, lane.place, message) : first;
      first = USED;
      return input;
    },
  };
}

/** A `decode` that says its failure will pass, as when a registry is down, pauses the route instead of parking records. */
async function waitForDecode({ around, dispatcher }: Event, error: unknown): Promise<boolean> {
  if (hintsOf((error as Error).cause).retryable !== true) return false;
  around.link.settings.logger.warn(
    { topic: dispatcher.route.topic, error: messageOf(error) },
    'decode failed; trying again',
  );
  if (!(await dispatcher.waitOutOutage(1000))) throw new Abandoned();
  return true;
}

/** Waits for a commit that has the mark past this event. */
async function announce({ around, dispatcher, message }: Event, mark: Mark, end: string): Promise<void> {
  for (let tries = 0; !mark.covers(message.offset, end); tries++) {
    dispatcher.checkGoing();
    if (tries > 0) await pause(200);
    await around.commit();
  }
  dispatcher.checkGoing();
}

/** What the workflow goes on from. A bridge that crashed may have made an attempt, and left no record of it. */
function withDoubt({ lane, message }: Event, sofar: Handover['start'] = {}): Handover['start'] {
  if (!lane.handovers.attempts.inheritedFor(message.offset)) return sofar;
  const progress = sofar.ending?.progress ?? (sofar.progress ??= noProgress());
  progress.inDoubt = true;
  return sofar;
}

export async function deliver(event: Event): Promise<void> {
  const { around, dispatcher, lane, message } = event;
  const { route } = dispatcher;
  dispatcher.checkGoing();
  if (route.backlog) return reject(event, rejection('imported', importedError(message)));
  let run: Run;
  try {
    const pending = inputOf(route, lane.place, message);
    const input = pending instanceof Promise ? await pending : pending;
    run = runOf(event, input, keyOf(route.operation, input));
  } catch (error) {
    if (await waitForDecode(event, error)) return deliver(event);
    return reject(event, rejection('invalid-input', recordError(error)));
  }
  const tag = route.ordered && message.key ? keyTagOf(message.key) : undefined;
  if (route.inline === 0) return handOver(event, run.identity().key, tag, withDoubt(event));
  const { workflows, attempts } = lane.handovers;

  const isBlocked = tag !== undefined && lane.handovers.lastRunOf(tag) !== undefined;
  const lookUp = (): Promise<unknown> => describe(around.link, runIdOf(route.operation.name, run.identity().key));
  const mustWait = isBlocked || (workflows.inheritedFor(message.offset) && (await persist(event, lookUp)));
  if (!mustWait && !attempts.covers(message.offset, lane.fetchedUpTo))
    await announce(event, attempts, lane.fetchedUpTo);
  const step = mustWait ? undefined : await runInline(run, route.inline, dispatcher);
  if (step?.status === 'done') return;
  const { ending, progress } = step?.start ?? {};
  if (ending && ending.status !== 'succeeded' && !ending.park) return;
  // It met only an open breaker, and the partition is being given up: there is nothing to keep.
  if (progress?.count === 0 && !progress.inDoubt) throw new Abandoned();
  await announce(event, workflows, lane.takenUpTo);
  return handOver(event, run.identity().key, tag, withDoubt(event, step?.start));
}
