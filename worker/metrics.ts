// Every label's values come from definitions or Kafka's partitions, so none grows with the keys.
import { Counter, Gauge, Registry } from 'prom-client';
import { type DoggedClient, connectionOf } from '../client/client';
import { censusOf } from '../client/runs/census';
import type { Census } from '../core/format/stored/census';
import { breakers } from '../core/operation/flow/breaker';
import { type Observer, observers } from '../core/run/observers';
import { within } from '../core/runtime/timers';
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
    counts?(): (Place & Record<keyof typeof COUNTERS, number>)[];
  };
  outbox?: { oldestAgeSeconds(): Promise<number> };
  /** Gives the runs whose workflow tasks keep failing. */
  stuckRuns?(): Promise<unknown[]>;
}

const COUNTERS = {
  skipped: ['dogged_records_skipped_total', 'Records that no route took.'],
  duplicates: ['dogged_records_duplicate_total', 'Records that joined a run that was already there.'],
  truncations: ['dogged_log_truncations_total', 'Times that a log was found cut back, or made anew.'],
  corruptFetches: ['dogged_corrupt_fetches_total', 'Fetches that failed their checksum.'],
} as const;

/** Each has its labels' values, and its own. */
type Samples = [string[], number][];
type AddGauge = (name: string, help: string, labelNames: string[], read: () => Promise<Samples>) => void;

const SOURCE_TIMEOUT_MS = 5000;

function observeWork(registry: Registry): Observer {
  const attempts = new Tally(registry, 'dogged_attempts_total', 'Attempts made in this process.', 'outcome');
  const runs = new Tally(registry, 'dogged_runs_total', 'Runs that ended in this process.', 'outcome');
  const parked = new Tally(registry, 'dogged_parked_total', 'Runs that this process parked.', 'reason');
  const outcomes = new Tally(registry, 'dogged_outcome_calls_total', 'Calls of onOutcome in this process.', 'result');
  const durations = new Durations(registry, 'dogged_attempt_duration_seconds', 'How long attempts took.');
  return {
    attempt(operation, outcome, durationMs) {
      attempts.add(operation, outcome);
      durations.add(operation, durationMs);
    },
    run: (operation, outcome) => runs.add(operation, outcome),
    outcome: (operation, result) => outcomes.add(operation, result),
    parked: (operation, reason) => parked.add(operation, reason),
  };
}

/**
 * Its gauges are read at each scrape. One whose source fails keeps its samples, so that no alert ends, and `reads` has
 * whether its latest read has worked.
 */
function gaugesOn(registry: Registry, timeoutMs: number, reads?: Map<string, Promise<boolean>>): AddGauge {
  return (name, help, labelNames, read) =>
    new Gauge({
      name,
      help,
      labelNames,
      registers: [registry],
      async collect(): Promise<void> {
        const reading = within(timeoutMs, read, () => new Error('too slow')).catch(() => undefined);
        reads?.set(name, reading.then(Boolean));
        const samples = await reading;
        if (!samples) return;
        this.reset();
        for (const [labels, value] of samples) this.labels(...labels).set(value);
      },
    });
}

/** These come from the task queue's census, so a fleet reads Temporal's visibility store no more than one worker does. */
function watchTaskQueue(gauge: AddGauge, client: DoggedClient, operations: readonly string[]): void {
  let reading: Promise<Census> | undefined;
  const counts = async (): Promise<NonNullable<Census['counts']>> => {
    reading ??= censusOf(connectionOf(client), SOURCE_TIMEOUT_MS).finally(() => {
      reading = undefined;
    });
    return (await reading).counts ?? Promise.reject(new Error('the census has no counts'));
  };
  gauge('dogged_dead_letters_open', 'Open dead letters on the task queue.', ['operation'], async () =>
    (await counts()).deadLetters.map(({ operation, count }) => [[operation], count]),
  );
  gauge('dogged_dead_letter_oldest_age_seconds', 'Age of the oldest open dead letter.', ['operation'], async () =>
    (await counts()).deadLetters.map(({ operation, oldestMs }) => [[operation], (Date.now() - oldestMs) / 1000]),
  );
  const help = 'Open runs and batches on the task queue, without later starts that are not yet due.';
  gauge('dogged_runs_open', help, ['operation'], async () => {
    const { openRuns } = await counts();
    return operations.map((name) => [[name], openRuns.find(({ operation }) => operation === name)?.count ?? 0]);
  });
  gauge('dogged_operation_paused', '1 while the operation is paused.', ['operation'], async () => {
    const paused = (await client.paused())
      .filter(({ tenant }) => tenant === undefined)
      .map(({ operation }) => operation);
    return operations.map((name) => [[name], paused.includes(name) ? 1 : 0]);
  });
}

/** A healthy partition has a sample of 0, so that the first rise shows as one. */
function watchBridge(registry: Registry, gauge: AddGauge, bridge: NonNullable<MetricSources['bridge']>): void {
  const labelsOf = ({ topic, partition }: Place): string[] => [topic, String(partition)];
  const perPartition = ['topic', 'partition'];
  gauge('dogged_consumer_lag', 'Records after the committed offset.', perPartition, async () =>
    (await bridge.lag()).map((place) => [labelsOf(place), place.lag]),
  );
  gauge('dogged_partition_stalled', '1 while a partition is not moving.', [...perPartition, 'reason'], async () => {
    const stalls = bridge.stalls?.() ?? [];
    const moving = (bridge.losses?.() ?? []).filter(
      (place) => !stalls.some((stall) => String(labelsOf(stall)) === String(labelsOf(place))),
    );
    return [
      ...stalls.map((stall): [string[], number] => [[...labelsOf(stall), stall.reason], 1]),
      ...moving.map((place): [string[], number] => [[...labelsOf(place), 'none'], 0]),
    ];
  });
  const counter = (name: string, help: string, read: () => [Place, number][]): unknown =>
    new Counter({
      name,
      help,
      labelNames: perPartition,
      registers: [registry],
      collect(): void {
        this.reset();
        for (const [place, count] of read()) this.labels(...labelsOf(place)).inc(count);
      },
    });
  counter('dogged_records_lost_total', 'Records that Kafka removed before they were read.', () =>
    (bridge.losses?.() ?? []).map((loss) => [loss, loss.records]),
  );
  for (const field of ['skipped', 'duplicates', 'truncations', 'corruptFetches'] as const)
    counter(COUNTERS[field][0], COUNTERS[field][1], () =>
      (bridge.counts?.() ?? []).map((counts) => [counts, counts[field]]),
    );
}

export function collectMetrics({ client, bridge, outbox, stuckRuns, operations = [] }: MetricSources): {
  registry: Registry;
  stop(): void;
} {
  const registry = new Registry();
  const latestReads = new Map<string, Promise<boolean>>();
  const gauge = gaugesOn(registry, SOURCE_TIMEOUT_MS, latestReads);
  const observer = observeWork(registry);
  observers.add(observer);
  gauge('dogged_breaker_open', '1 while the breaker is open or probing.', ['breaker'], async () =>
    [...breakers].map(([name, { state }]) => [[name], state === 'closed' ? 0 : 1]),
  );
  gauge('dogged_tenant_breakers_open', 'Tenants whose own breaker is open or probing.', ['breaker'], async () =>
    [...breakers]
      .filter(([, { settings }]) => settings.perTenant)
      .map(([name, { tenantsOpen }]) => [[name], tenantsOpen]),
  );
  if (client) watchTaskQueue(gauge, client, operations);
  if (bridge) watchBridge(registry, gauge, bridge);
  if (outbox)
    gauge('dogged_outbox_oldest_age_seconds', "Age of the outbox's oldest row.", ['table'], async () => [
      [['dogged_outbox'], await outbox.oldestAgeSeconds()],
    ]);
  if (stuckRuns && client) {
    const { taskQueue } = connectionOf(client).settings;
    gauge('dogged_runs_stuck', 'Workflows whose tasks keep failing on this worker.', ['task_queue'], async () => [
      [[taskQueue], (await stuckRuns()).length],
    ]);
  }
  // It is registered last, so that the other gauges have begun this scrape's reads.
  const staleHelp = '1 while a gauge cannot be read, and shows its last value.';
  gaugesOn(registry, Infinity)('dogged_metric_stale', staleHelp, ['metric'], () =>
    Promise.all([...latestReads].map(async ([name, worked]) => [[name], Number(!(await worked))])),
  );
  return { registry, stop: () => void observers.delete(observer) };
}
