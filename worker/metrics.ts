// Every label's values come from definitions or Kafka's partitions, so none grows with the keys.
import { Counter, Gauge, Registry } from 'prom-client';
import { type DoggedClient, connectionOf } from '../client/client';
import { findCounted } from '../client/dead-letters/find';
import { countOpenRuns } from '../client/open-runs';
import { breakers } from '../core/operation/breaker';
import { type Observer, observers } from '../core/attempt/observers';
import { eachAtMost, within } from '../core/runtime/timers';
import { Durations, Tally } from './tallies';

interface Place {
  topic: string;
  partition: number;
}

export interface MetricSources {
  /** Gives the dead-letter gauges. */
  client?: DoggedClient;
  /** Those whose open runs and pauses are reported. */
  operations?: readonly string[];
  /** Gives the lag, the stalls and the losses. */
  bridge?: {
    lag(): Promise<(Place & { lag: number })[]>;
    stalls?(): (Place & { reason: string })[];
    losses?(): (Place & { records: number })[];
  };
  /** Gives the runs whose workflow tasks keep failing. */
  stuckRuns?(): Promise<unknown[]>;
}

const VISIBILITY_EVERY_MS = 10_000;
const SOURCE_TIMEOUT_MS = 5000;

function observeWork(registry: Registry): Observer {
  const attempts = new Tally(registry, 'dogged_attempts_total', 'Attempts made in this process.', 'outcome');
  const runs = new Tally(registry, 'dogged_runs_total', 'Runs that ended in this process.', 'outcome');
  const parked = new Tally(registry, 'dogged_parked_total', 'Runs that this process parked.', 'reason');
  const durations = new Durations(registry, 'dogged_attempt_duration_seconds', 'How long attempts took.');
  return {
    attempt(operation, outcome, durationMs) {
      attempts.add(operation, outcome);
      durations.add(operation, durationMs);
    },
    run: (operation, outcome) => runs.add(operation, outcome),
    parked: (operation, reason) => parked.add(operation, reason),
  };
}

/** A gauge read at each scrape. If its source fails it has no samples, rather than stale or false ones. */
function gauge(
  registry: Registry,
  name: string,
  help: string,
  labelNames: string[],
  read: () => Promise<[string[], number][]>,
): void {
  new Gauge({
    name,
    help,
    labelNames,
    registers: [registry],
    async collect(): Promise<void> {
      const samples = await within(SOURCE_TIMEOUT_MS, read, () => new Error('too slow')).catch(() => []);
      this.reset();
      for (const [labels, value] of samples) this.labels(...labels).set(value);
    },
  });
}

/** Scrapes share one read of Temporal's visibility store, which allows few calls. */
function cached<Value>(read: () => Promise<Value>): () => Promise<Value> {
  let last: { atMs: number; value: Promise<Value> } | undefined;
  return () => {
    if (!last || Date.now() > last.atMs + VISIBILITY_EVERY_MS) {
      const fresh = (last = { atMs: Infinity, value: read() });
      void fresh.value.catch(() => undefined).then(() => (fresh.atMs = Date.now()));
    }
    return last.value;
  };
}

function watchOperations(registry: Registry, client: DoggedClient, operations: readonly string[]): void {
  const counts = cached(() =>
    eachAtMost(2, operations, async (name): Promise<[string[], number]> => [
      [name],
      await countOpenRuns(connectionOf(client), name, Date.now()),
    ]),
  );
  gauge(
    registry,
    'dogged_runs_open',
    'Open runs and batches on the task queue, without later starts that are not yet due.',
    ['operation'],
    counts,
  );
  gauge(registry, 'dogged_operation_paused', '1 while the operation is paused.', ['operation'], async () => {
    const paused = (await client.paused()).map(({ operation }) => operation);
    return operations.map((name) => [[name], paused.includes(name) ? 1 : 0]);
  });
}

function watchDeadLetters(registry: Registry, client: DoggedClient): void {
  const count = async (): Promise<Map<string, { count: number; oldestMs: number }>> => {
    const open = new Map<string, { count: number; oldestMs: number }>();
    for await (const { operation, reason, parkedAt, count: more } of findCounted(connectionOf(client))) {
      const label = reason === 'unknown-operation' ? '(unknown)' : operation;
      const { count = 0, oldestMs = Infinity } = open.get(label) ?? {};
      open.set(label, { count: count + more, oldestMs: Math.min(oldestMs, Date.parse(parkedAt)) });
    }
    return open;
  };
  const open = cached(count);
  const read =
    (value: (entry: { count: number; oldestMs: number }) => number) => async (): Promise<[string[], number][]> =>
      [...(await open())].map(([operation, entry]) => [[operation], value(entry)]);
  gauge(
    registry,
    'dogged_dead_letters_open',
    'Open dead letters on the task queue.',
    ['operation'],
    read(({ count }) => count),
  );
  gauge(
    registry,
    'dogged_dead_letter_oldest_age_seconds',
    'Age of the oldest open dead letter.',
    ['operation'],
    read(({ oldestMs }) => (Date.now() - oldestMs) / 1000),
  );
}

/** A healthy partition has a sample of 0, so that the first rise shows as one. */
function watchBridge(registry: Registry, bridge: NonNullable<MetricSources['bridge']>): void {
  const labelsOf = ({ topic, partition }: Place): string[] => [topic, String(partition)];
  const perPartition = ['topic', 'partition'];
  gauge(registry, 'dogged_consumer_lag', 'Records after the committed offset.', perPartition, async () =>
    (await bridge.lag()).map((place) => [labelsOf(place), place.lag]),
  );
  gauge(
    registry,
    'dogged_partition_stalled',
    '1 while a partition is not moving.',
    [...perPartition, 'reason'],
    async () => {
      const stalls = bridge.stalls?.() ?? [];
      const moving = (bridge.losses?.() ?? []).filter(
        (place) => !stalls.some((stall) => String(labelsOf(stall)) === String(labelsOf(place))),
      );
      return [
        ...stalls.map((stall): [string[], number] => [[...labelsOf(stall), stall.reason], 1]),
        ...moving.map((place): [string[], number] => [[...labelsOf(place), 'none'], 0]),
      ];
    },
  );
  new Counter({
    name: 'dogged_records_lost_total',
    help: 'Records that Kafka removed before they were read.',
    labelNames: perPartition,
    registers: [registry],
    collect(): void {
      this.reset();
      for (const loss of bridge.losses?.() ?? []) this.labels(...labelsOf(loss)).inc(loss.records);
    },
  });
}

export function collectMetrics({ client, bridge, stuckRuns, operations = [] }: MetricSources): {
  registry: Registry;
  stop(): void;
} {
  const registry = new Registry();
  const observer = observeWork(registry);
  observers.add(observer);
  gauge(registry, 'dogged_breaker_open', '1 while the breaker is open or probing.', ['breaker'], async () =>
    [...breakers].map(([name, { state }]) => [[name], state === 'closed' ? 0 : 1]),
  );
  if (client) watchDeadLetters(registry, client);
  if (client) watchOperations(registry, client, operations);
  if (bridge) watchBridge(registry, bridge);
  if (stuckRuns && client) {
    const { taskQueue } = connectionOf(client).settings;
    gauge(
      registry,
      'dogged_runs_stuck',
      'Workflows whose tasks keep failing on this worker.',
      ['task_queue'],
      async () => [[[taskQueue], (await stuckRuns()).length]],
    );
  }
  return { registry, stop: () => void observers.delete(observer) };
}
