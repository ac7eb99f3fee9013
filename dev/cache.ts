import { existsSync, mkdirSync, mkdtempSync, readdirSync, renameSync, rmSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';

/** Told of downloads, one line at a time. */
export type Report = (line: string) => void;

/**
 * No source could supply a server. The message says what to install.
 *
 * @example
 * if (error instanceof ServerUnavailableError) console.error(error.message);
 */
export class ServerUnavailableError extends Error {
  override readonly name = 'ServerUnavailableError';
}

const PROGRESS_EVERY_MS = 3000;

export function isOffline(): boolean {
  return !['', '0', 'false'].includes(process.env.DOGGED_OFFLINE ?? '');
}

export function cachePath(name: string): string {
  const root = process.env.DOGGED_CACHE || join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'dogged');
  return join(root, name);
}

function megabytesIn(folder: string): number {
  const sizes = readdirSync(folder, { recursive: true }).map(
    (name) => statSync(join(folder, String(name)), { throwIfNoEntry: false })?.size ?? 0,
  );
  return Math.round(sizes.reduce((sum, size) => sum + size, 0) / 1e6);
}

/** Fills a folder of the cache. It appears whole or not at all, so an interrupted download is never taken for one. */
export async function download(
  target: string,
  what: string,
  report: Report,
  fill: (folder: string) => Promise<void>,
): Promise<void> {
  mkdirSync(dirname(target), { recursive: true });
  const folder = mkdtempSync(`${target}.part-`);
  const startedMs = Date.now();
  report(`Downloading ${what}…`);
  const timer = setInterval(() => {
    const megabytes = megabytesIn(folder);
    report(`  ${Math.round((Date.now() - startedMs) / 1000)} s${megabytes ? `, ${megabytes} MB` : ''}`);
  }, PROGRESS_EVERY_MS);
  try {
    await fill(folder);
    if (!existsSync(target)) renameSync(folder, target);
  } finally {
    clearInterval(timer);
    rmSync(folder, { recursive: true, force: true });
  }
}
