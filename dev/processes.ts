import { type ChildProcess, execFile, spawn } from 'node:child_process';
import { closeSync, existsSync, mkdirSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import which from 'which';

/**
 * A local server that can be stopped, and started again on the same ports and data.
 *
 * @example
 * const server: LocalServer = await startTemporal();
 * await server.restart();
 */
export interface LocalServer {
  /** Ends the process and keeps its data, as a crash would. */
  kill(): Promise<void>;
  /** Starts it again after `kill`. */
  restart(): Promise<void>;
  /** Ends it for good, and removes its data unless that is in a `dataDir`. */
  stop(): Promise<void>;
}

export interface LaunchedServer extends LocalServer {
  /** Asks the process to end, and keeps its data. */
  shutDown(): Promise<void>;
}

const READY_WITHIN_MS = 120_000;
const STOPS_WITHIN_MS = 20_000;
const PID_FILE = 'server.pid';

/** However this process ends, the watcher's input closes and it kills the server, so none is left behind. */
function watchOver(server: ChildProcess): ChildProcess {
  const script = `process.stdin.resume().on('close', () => process.kill(${server.pid}, 'SIGKILL'))`;
  return spawn(process.execPath, ['-e', script], { stdio: ['pipe', 'ignore', 'ignore'], detached: true });
}

export function onPath(program: string): string | undefined {
  return which.sync(program, { nothrow: true }) ?? undefined;
}

/** Runs a program to its end. A failure's message holds the last of what it printed. */
export function runToEnd(
  program: string,
  args: string[],
  options: { timeout?: number; uid?: number; cwd?: string } = {},
): Promise<string> {
  return new Promise((done, fail) => {
    execFile(program, args, { timeout: 600_000, maxBuffer: 1 << 26, ...options }, (error, stdout, stderr) => {
      if (error)
        fail(new Error(`${stdout}${stderr}`.trim().split('\n').slice(-3).join(' ').slice(-500) || error.message));
      else done(stdout + stderr);
    });
  });
}

export interface DataFolder {
  path: string;
  temporary: boolean;
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Refuses a folder that a running server has, since two on one database would corrupt it. */
export function dataFolder(name: string, dataDir?: string): DataFolder {
  if (dataDir === undefined) return { path: mkdtempSync(join(tmpdir(), `dogged-${name}-`)), temporary: true };
  const path = resolve(dataDir, name);
  mkdirSync(path, { recursive: true });
  const pidPath = join(path, PID_FILE);
  const pid = existsSync(pidPath) ? Number(readFileSync(pidPath, 'utf8')) : undefined;
  if (pid && isRunning(pid)) {
    throw new Error(
      `Process ${pid} is already using ${path}. Stop it or give another --data-dir; if it is no server, delete ${pidPath}.`,
    );
  }
  return { path, temporary: false };
}

export interface Launch {
  name: string;
  program: string;
  args: string[];
  folder: DataFolder;
  uid?: number;
  /**
   * How it is always stopped.
   *
   * @default SIGTERM, or SIGKILL where its data is not kept
   */
  stopSignal?: NodeJS.Signals;
  /** `log` is what the process has printed so far. */
  isReady(log: string): Promise<boolean> | boolean;
}

export async function launch({
  name,
  program,
  args,
  folder,
  uid,
  stopSignal,
  isReady,
}: Launch): Promise<LaunchedServer> {
  const logPath = join(folder.path, 'server.log');
  let child: ChildProcess | undefined;
  let exited: Promise<unknown> = Promise.resolve();

  const end = async (signal: NodeJS.Signals): Promise<void> => {
    child?.kill(signal);
    const timer = setTimeout(() => child?.kill('SIGKILL'), STOPS_WITHIN_MS);
    await exited;
    clearTimeout(timer);
  };
  const restart = async (): Promise<void> => {
    await end('SIGKILL');
    const log = openSync(logPath, 'w');
    // In a process group of its own, so that Ctrl-C reaches the caller first and its clients can close in order.
    const started = spawn(program, args, { stdio: ['ignore', log, log], detached: true, uid });
    closeSync(log);
    child = started;
    const watcher = watchOver(started);
    writeFileSync(join(folder.path, PID_FILE), String(started.pid));
    exited = new Promise((done) => started.once('exit', done).once('error', done)).then(() => {
      watcher.kill('SIGKILL');
      rmSync(join(folder.path, PID_FILE), { force: true });
    });
    for (const untilMs = Date.now() + READY_WITHIN_MS; !watcher.killed && Date.now() < untilMs; await delay(100)) {
      if (await isReady(readFileSync(logPath, 'utf8'))) return;
    }
    await end('SIGKILL');
    const lines = readFileSync(logPath, 'utf8')
      .trim()
      .split('\n')
      .filter((line) => !/^\s+at /.test(line));
    throw new Error(`${name} did not start. Its log, ${logPath}, ends:\n${lines.slice(-6).join('\n')}`);
  };

  await restart();
  return {
    kill: () => end('SIGKILL'),
    shutDown: () => end('SIGTERM'),
    restart,
    async stop(): Promise<void> {
      await end(stopSignal ?? (folder.temporary ? 'SIGKILL' : 'SIGTERM'));
      if (folder.temporary) rmSync(folder.path, { recursive: true, force: true });
    },
  };
}
