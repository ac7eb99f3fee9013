// Counters and a histogram for the inline path. prom-client checks and hashes the labels on every call, which a busy
// route would feel, so these count in plain maps and give it the totals at each scrape.
import { Counter, type Metric, type Registry } from 'prom-client';

const BUCKETS_SECONDS = [0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120, 600, Infinity];

export class Tally {
  private readonly counts = new Map<string, Map<string, number>>();

  constructor(registry: Registry, name: string, help: string, label: string) {
    const { counts } = this;
    new Counter({
      name,
      help,
      labelNames: ['operation', label],
      registers: [registry],
      collect(): void {
        this.reset();
        for (const [operation, byLabel] of counts)
          for (const [value, count] of byLabel) this.labels(operation, value).inc(count);
      },
    });
  }

  add(operation: string, value: string): void {
    let byLabel = this.counts.get(operation);
    if (!byLabel) {
      byLabel = new Map();
      this.counts.set(operation, byLabel);
    }
    byLabel.set(value, (byLabel.get(value) ?? 0) + 1);
  }
}

export class Durations {
  private readonly byOperation = new Map<string, { counts: number[]; sumMs: number }>();

  constructor(registry: Registry, name: string, help: string) {
    const described = { name, help, type: 'histogram', aggregator: 'sum' };
    const metric = {
      ...described,
      get: async () => ({ ...described, values: this.samples(name) }),
      reset: () => this.byOperation.clear(),
    };
    registry.registerMetric(metric as unknown as Metric);
  }

  add(operation: string, durationMs: number): void {
    let tally = this.byOperation.get(operation);
    if (!tally) {
      tally = { counts: BUCKETS_SECONDS.map(() => 0), sumMs: 0 };
      this.byOperation.set(operation, tally);
    }
    const bucket = BUCKETS_SECONDS.findIndex((most) => durationMs / 1000 <= most);
    tally.counts[bucket] = (tally.counts[bucket] ?? 0) + 1;
    tally.sumMs += durationMs;
  }

  private samples(name: string): object[] {
    return [...this.byOperation].flatMap(([operation, { counts, sumMs }]) => {
      const totalUpTo = (last: number): number => counts.slice(0, last + 1).reduce((sum, count) => sum + count, 0);
      const buckets = counts.map((_count, index) => ({
        metricName: `${name}_bucket`,
        labels: { le: String(BUCKETS_SECONDS[index]).replace('Infinity', '+Inf'), operation },
        value: totalUpTo(index),
      }));
      return [
        ...buckets,
        { metricName: `${name}_sum`, labels: { operation }, value: sumMs / 1000 },
        { metricName: `${name}_count`, labels: { operation }, value: totalUpTo(counts.length) },
      ];
    });
  }
}
