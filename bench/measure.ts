import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';

export interface Servers {
  address: string;
  brokers: string[];
  redisPort: number;
}

/** Measures one thing, and prints its table. */
export type Section = (servers: Servers) => Promise<void>;
/** `rate` is a second. */
export type Figures = Partial<Record<string, number>>;
/** One contender's work, which runs in a process of its own. */
export type Side = (settings: never) => Promise<Figures>;
export type Contenders = Record<string, () => Promise<Figures>>;

export interface Row {
  label: string;
  medians: Figures;
  rate: number;
  range: string;
}

/** Temporal works off a finished run's timeouts up to 10 s later, which what is timed next must not pay for. */
export const TIMERS_LAPSE_MS = 12_000;
const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);

export function median(numbers: number[]): number {
  return numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)] ?? NaN;
}

/** Starts one side in a fresh process. Its log is written as in production, to the null device. */
export function startSide(
  file: string,
  name: string,
  settings: object,
): { pid?: number; next(): Promise<Figures>; stop(): Promise<unknown> } {
  const args = [file, name, JSON.stringify(settings)];
  const child = fork(require.resolve('./side'), args, { stdio: ['ignore', 'ignore', 'ignore', 'ipc'] });
  const exited = once(child, 'exit');
  const next = async (): Promise<Figures> => {
    const [message] = (await Promise.race([once(child, 'message'), exited])) as [
      { result?: Figures; error?: string } | null,
    ];
    if (!message?.result) throw new Error(`${name} failed: ${message?.error ?? 'it ended with no result'}`);
    return message.result;
  };
  return { pid: child.pid, next, stop: () => (child.kill('SIGKILL'), exited) };
}

export async function runSide(file: string, name: string, settings: object): Promise<Figures> {
  const side = startSide(file, name, settings);
  return side.next().finally(side.stop);
}

/** Runs the sides in turn, round after round. Gives each side's median of every figure, and its range of rates. */
export async function alternate(contenders: Contenders): Promise<Row[]> {
  const sides = Object.entries(contenders).map(([label, run]) => ({ label, run, results: [] as Figures[] }));
  for (let round = 0; round < ROUNDS; round++) {
    for (const { run, results } of sides) results.push(await run());
  }
  return sides.map(({ label, results }) => {
    const all = (field: string): number[] => results.map((result) => result[field] ?? NaN);
    const medians = Object.fromEntries(Object.keys(results[0] ?? {}).map((field) => [field, median(all(field))]));
    const range = `${figure(Math.min(...all('rate')))}–${figure(Math.max(...all('rate')))}`;
    return { label, medians, rate: median(all('rate')), range };
  });
}

function figure(number: number | undefined): string {
  return number === undefined ? '' : number.toLocaleString('en', { maximumSignificantDigits: 3 });
}

export function printTable(title: string, headings: string[], rows: (string | number | undefined)[][]): void {
  const line = (cells: (string | number | undefined)[]): string =>
    `| ${cells.map((cell) => (typeof cell === 'string' ? cell : figure(cell))).join(' | ')} |`;
  console.log(['', title, '', ...[headings, headings.map(() => '---'), ...rows].map(line)].join('\n'));
}

export async function compare(title: string, contenders: Contenders): Promise<void> {
  const rows = await alternate(contenders);
  printTable(
    title,
    ['', 'Events a second', 'Range', 'The first ÷ this', 'Peak MB'],
    rows.map(({ label, rate, range, medians }) => [
      label,
      rate,
      range,
      (rows[0]?.rate ?? NaN) / rate,
      medians.megabytes,
    ]),
  );
}

export async function medianMs(rounds: number, work: () => unknown): Promise<number> {
  const times = [];
  while (times.length < rounds) {
    const startedMs = performance.now();
    await work();
    times.push(performance.now() - startedMs);
  }
  return median(times);
}

/** Does `count` pieces of work, 32 at a time. */
export async function inParallel(count: number, work: (index: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  await Promise.all(
    Array.from({ length: 32 }, async () => {
      while (next < count) await work(next++);
    }),
  );
}

/** From Linux's /proc: `VmRSS` is now, and `VmHWM` the peak. */
export function megabytesOf(pid: number | undefined, field: string): number {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1]) / 1024;
}

export async function secondsOf(work: () => unknown): Promise<number> {
  return (await medianMs(1, work)) / 1000;
}
