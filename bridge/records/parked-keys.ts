// The keys that an inline route must not run: they have a dead letter, are on their way to one, or are erased. Such an
// event takes the workflow's way, where Temporal knows what became of its key. A key that is taken for one of these
// by mistake only costs a workflow.
import { Mutex } from 'async-mutex';
import { idStartsWith, listAll, listOf } from '../../client/connection/visibility';
import type { LetterMemo } from '../../core/format/stored/dead-letter';
import { ERASED_WORKFLOW, RECOVERY_WORKFLOW } from '../../core/format/stored/run';
import { DAY_MS } from '../../core/policy/duration';
import { GRPC, grpcCodeOf, type TemporalConnection } from '../../client/connection/connection';
import { digest, runIdOf } from '../../core/runtime/ids';
import { BloomFilter } from './bloom-filter';

/** Each read goes this far back before the last, for visibility's lag and for clocks that differ. */
const OVERLAP_MS = 90_000;
const DIGEST_OF_RECORD = /-[0-9a-f]{16}$/;
const DIGEST_OF_LONG_KEY = /~[0-9a-f]{32}$/;

export class ParkedKeys {
  /** Once a day a new one is begun and the older dropped, so that keys past the retention are forgotten. */
  private filters = [new BloomFilter(), new BloomFilter()] as const;
  private begunAtMs = Date.now();
  private readUpToMs?: number;
  private hasDigestedIds = false;
  private readonly reading = new Mutex();
  private readonly seeds: Map<string, number>;

  constructor(
    private readonly connection: TemporalConnection,
    operations: string[],
  ) {
    this.seeds = new Map(operations.map((name) => [name, parseInt(digest(name, 7), 16)]));
  }

  get isEmpty(): boolean {
    return this.filters[0].isEmpty && this.filters[1].isEmpty;
  }

  /** For an event that is known by its position, `key` need not have the digest at its end, which is slow to make. */
  mayHave(operation: string, key: string): boolean {
    const seed = this.seeds.get(operation) ?? 0;
    const [newer, older] = this.filters;
    if (newer.mayHave(key, seed) || older.mayHave(key, seed)) return true;
    if (!this.hasDigestedIds) return false;
    const inId = runIdOf(operation, key).slice(operation.length + 1);
    return newer.mayHave(inId, seed) || older.mayHave(inId, seed);
  }

  add(operation: string, key: string): void {
    const seed = this.seeds.get(operation);
    if (seed === undefined) return;
    for (const form of new Set([key, key.replace(DIGEST_OF_RECORD, '')])) this.filters[0].add(form, seed);
  }

  /** Reads what has been parked or closed since the last time. One visibility call for each 1,000. */
  refresh(): Promise<void> {
    return this.reading.runExclusive(() => this.read());
  }

  private async read(): Promise<void> {
    if (this.seeds.size === 0) return;
    const nowMs = Date.now();
    // Only after a whole read, or the filter that is dropped might be the only one to have a key.
    if (nowMs > this.begunAtMs + DAY_MS && this.readUpToMs !== undefined) {
      [this.filters, this.begunAtMs, this.readUpToMs] = [[new BloomFilter(), this.filters[0]], nowMs, undefined];
    }
    const prefixes = [...this.seeds.keys()].flatMap((name) => [`dlq/${name}/`, `${name}/`]);
    const clauses = [`WorkflowType IN ${listOf([RECOVERY_WORKFLOW, ERASED_WORKFLOW])}`, idStartsWith(...prefixes)];
    const since = this.readUpToMs && new Date(this.readUpToMs - OVERLAP_MS).toISOString();
    if (since) clauses.push(`(StartTime > '${since}' OR CloseTime > '${since}')`);
    try {
      for await (const { id, memo } of listAll<Partial<LetterMemo>>(this.connection, clauses)) {
        // A patch may have moved the key. The id has the first, and the memo the latest.
        const [, operation = '', firstKey = ''] = /^(?:dlq\/)?([^/]+)\/(.*)$/s.exec(id) ?? [];
        this.hasDigestedIds ||= DIGEST_OF_LONG_KEY.test(firstKey);
        for (const key of new Set([firstKey, memo?.key ?? firstKey])) this.add(operation, key);
      }
    } catch (error) {
      // Temporal's time-skipping test server has no visibility.
      if (grpcCodeOf(error) !== GRPC.unimplemented) throw error;
    }
    this.readUpToMs = nowMs;
  }
}
