import { until } from 'dogged/testing';

const startedMs = Date.now();
export const say = (line: string) =>
  console.log(`${String(Math.round((Date.now() - startedMs) / 1000)).padStart(4)} s  ${line}`);
export const patiently = <T>(check: () => T) => until(check, { timeoutMs: 900_000, everyMs: 500 });

export function fail(why: string): never {
  say(`FAILED: ${why}`);
  process.exit(1);
}
