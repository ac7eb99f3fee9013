// Conditions for a test that shows that something has not happened: each holds once it would have, if it were going to.
import { until } from 'dogged/testing';
import { collect } from './temporal';

const GENTLY = { everyMs: 200 };

/** The run says that it waits for this. */
export function waitsFor(client, id, why) {
  return until(async () => why.test((await client.status(id)).waitingFor ?? ''), GENTLY);
}

/** Each of these runs has an attempt in Temporal, under way or in line for a worker. */
export function scheduled(client, handles) {
  const isScheduled = async ({ id }) =>
    (await client.temporal.workflow.getHandle(id).describe()).raw.pendingActivities.length > 0;
  return until(async () => (await Promise.all(handles.map(isScheduled))).every(Boolean), {
    everyMs: 500,
    timeoutMs: 120_000,
  });
}

/** The workflow has acted on all that it has been sent. */
export function hasCaughtUp(client, id) {
  return until(async () => !(await client.temporal.workflow.getHandle(id).describe()).raw.pendingWorkflowTask);
}

/** The workflow has looked for what it waits for, more than once, and not found it. */
export function keepsLooking(handle) {
  return until(async () => (await handle.describe()).raw.pendingActivities.some(({ attempt }) => attempt > 2), GENTLY);
}

/** The operation's open batch has gone on from now for several more turns. */
export async function batchLooksAgain(client, operation) {
  const { id } = await until(
    async () => (await collect(client.runs({ operation }))).find(({ events }) => events),
    GENTLY,
  );
  const historyLength = async () => (await client.temporal.workflow.getHandle(id).describe()).historyLength;
  const before = await historyLength();
  await until(async () => (await historyLength()) > before + 15, GENTLY);
}

/** The operation has no run or batch left that could make a call. */
export function hasNoOpenRun(client, operation) {
  return until(async () => (await collect(client.runs({ operation }))).length === 0, GENTLY);
}

/** How many open runs and batches of the operation wait for this, of those whose key has `inKey` in it. */
export async function countWaitingFor(client, operation, why, inKey = '') {
  const open = (await collect(client.runs({ operation }))).filter(({ key }) => key.includes(inKey));
  const statuses = await Promise.all(open.map(({ id }) => client.status(id)));
  return statuses.filter(({ waitingFor = '' }) => why.test(waitingFor)).length;
}

export function oneWaitsFor(client, operation, why) {
  return until(() => countWaitingFor(client, operation, why), GENTLY);
}

/** For a limit whose subject is time itself. */
export function hasPassed(lengthMs) {
  const untilMs = Date.now() + lengthMs;
  return until(() => Date.now() > untilMs, { everyMs: 10 });
}

/** The manual gives a pause this long to reach every process. */
export function pauseHasTakenHold() {
  return hasPassed(2000);
}

/** The first scrape starts the task queue's census, and waits only so long for it. */
export function freshMetrics(url) {
  return until(async () => {
    const text = await (await fetch(`${url}/metrics`)).text();
    return !/^dogged_metric_stale.* 1$/m.test(text) && text;
  });
}
