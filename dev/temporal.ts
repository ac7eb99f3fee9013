import { join } from 'node:path';
import type { TestWorkflowEnvironment } from '@temporalio/testing';
import type { Report } from './cache';
import { freePort, LOOPBACK } from './ports';
import { dataFolder, type DataFolder, launch, type LocalServer } from './processes';
import { CLI, findProgram, TEST_SERVER } from './temporal-programs';

/**
 * Options that every local server takes.
 *
 * @example
 * await startTemporal({ dataDir: '.dogged', port: 7233 });
 */
export interface ServerOptions {
  /**
   * Keeps the state here between runs.
   *
   * @default a temporary folder, removed by `stop`
   */
  dataDir?: string;
  /**
   * Used if it is free.
   *
   * @default any free port
   */
  port?: number;
  /**
   * Told of downloads.
   *
   * @default standard error
   */
  report?: Report;
}

/**
 * Options for a local Temporal.
 *
 * @example
 * await startTemporal({ dynamicConfig: { 'history.maximumSignalsPerExecution': 100 } });
 */
export interface TemporalOptions extends ServerOptions {
  /**
   * The server's dynamic configuration, over Dogged's own, such as `{ 'frontend.namespaceCount': 12 }`.
   *
   * @default none
   */
  dynamicConfig?: Record<string, string | number | boolean>;
}

/**
 * A Temporal development server, with its UI.
 *
 * @example
 * await connect({ address: (await startTemporal()).address });
 */
export interface LocalTemporal extends LocalServer {
  address: string;
  uiUrl: string;
  /** The path of the `temporal` command. */
  cli: string;
}

const DYNAMIC_CONFIG = {
  // Without this, a wait under a second stretches to about a second.
  'history.timerProcessorMaxTimeShift': '10ms',
  // Without this, a workflow that has just closed is deleted only after half a minute, and `erase` waits for that.
  'history.transferProcessorUpdateAckInterval': '1s',
  // Tenants take turns only with this, and exactly only within one partition of a task queue.
  'matching.enableFairness': true,
  'matching.numTaskqueueReadPartitions': 1,
  'matching.numTaskqueueWritePartitions': 1,
};

/**
 * Nearly three times the rate of the defaults, and safe against a crash of the process. While SQLite waits for the disk,
 * all of Temporal does, and an attempt whose start takes over a second to record is counted but never reaches a worker.
 * So data that is to be thrown away is not synced at all.
 */
function sqlitePragmas({ temporary }: DataFolder): string[] {
  return ['journal_mode=WAL', `synchronous=${temporary ? 'OFF' : 'NORMAL'}`];
}

export function toStandardError(line: string): void {
  process.stderr.write(`${line}\n`);
}

/**
 * Starts Temporal on loopback. Its UI is 1,000 ports higher, if that one is free.
 *
 * @example
 * const { address, stop } = await startTemporal();
 */
export async function startTemporal({
  dataDir,
  port: preferred,
  report = toStandardError,
  dynamicConfig,
}: TemporalOptions = {}): Promise<LocalTemporal> {
  const cli = await findProgram(CLI, report);
  const port = await freePort(preferred);
  const uiPort = await freePort(port + 1000);
  const folder = dataFolder('temporal', dataDir);
  const server = await launch({
    name: 'Temporal',
    program: cli,
    folder,
    args: [
      ['server', 'start-dev', '--ip', LOOPBACK, '--port', port, '--ui-port', uiPort, '--ui-disable-news-fetch'],
      ['--db-filename', join(folder.path, 'temporal.db'), '--log-level', 'error'],
      sqlitePragmas(folder).flatMap((pragma) => ['--sqlite-pragma', pragma]),
      Object.entries({ ...DYNAMIC_CONFIG, ...dynamicConfig }).flatMap(([name, value]) => [
        '--dynamic-config-value',
        `${name}=${JSON.stringify(value)}`,
      ]),
    ]
      .flat()
      .map(String),
    isReady: (log) => /\bUI:/.test(log),
  });
  return { ...server, address: `${LOOPBACK}:${port}`, uiUrl: `http://${LOOPBACK}:${uiPort}`, cli };
}

/**
 * Starts Temporal's time-skipping test server. Its `sleep` moves the clock on; `teardown` stops it.
 *
 * @example
 * const server = await startTimeSkipping();
 */
export async function startTimeSkipping({
  report = toStandardError,
}: Pick<ServerOptions, 'report'> = {}): Promise<TestWorkflowEnvironment> {
  const path = await findProgram(TEST_SERVER, report);
  const testing = await import('@temporalio/testing');
  return testing.TestWorkflowEnvironment.createTimeSkipping({
    server: { executable: { type: 'existing-path', path } },
  });
}
