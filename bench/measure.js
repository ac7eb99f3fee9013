const { fork } = require('node:child_process');
const { once } = require('node:events');

const ROUNDS = Number(process.env.BENCH_ROUNDS ?? 3);

function median(numbers) {
  return numbers.toSorted((a, b) => a - b)[Math.floor(numbers.length / 2)];
}

/** Starts one side in a fresh process. Its log is written as in production, to the null device. */
function startSide(file, name, settings) {
  const args = [file, name, JSON.stringify(settings)];
  const child = fork(require.resolve('./side.js'), args, { stdio: ['ignore', 'ignore', 'ignore', 'ipc'] });
  const exited = once(child, 'exit');
  const next = async () => {
    const [message] = await Promise.race([once(child, 'message'), exited]);
    if (!message?.result) throw new Error(`${name} failed: ${message?.error ?? 'it ended with no result'}`);
    return message.result;
  };
  return { pid: child.pid, next, stop: () => (child.kill('SIGKILL'), exited) };
}

async function runSide(file, name, settings) {
  const side = startSide(file, name, settings);
  return side.next().finally(side.stop);
}

/** Runs the sides in turn, round after round. Gives each side's median of every figure, and its range of rates. */
async function alternate(sides) {
  const runs = Object.fromEntries(Object.keys(sides).map((label) => [label, []]));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [label, run] of Object.entries(sides)) runs[label].push(await run());
  }
  return Object.entries(runs).map(([label, results]) => {
    const all = (field) => results.map((result) => result[field]);
    const medians = Object.fromEntries(Object.keys(results[0]).map((field) => [field, median(all(field))]));
    return { label, ...medians, range: `${figure(Math.min(...all('rate')))}–${figure(Math.max(...all('rate')))}` };
  });
}

function figure(number) {
  return number === undefined ? '' : number.toLocaleString('en', { maximumSignificantDigits: 3 });
}

function printTable(title, headings, rows) {
  const line = (cells) => `| ${cells.map((cell) => (typeof cell === 'string' ? cell : figure(cell))).join(' | ')} |`;
  console.log(['', title, '', ...[headings, headings.map(() => '---'), ...rows].map(line)].join('\n'));
}

/** Does `count` pieces of work, 32 at a time. */
async function inParallel(count, work) {
  let next = 0;
  await Promise.all(
    Array.from({ length: 32 }, async () => {
      while (next < count) await work(next++);
    }),
  );
}

module.exports = { alternate, inParallel, median, printTable, runSide, startSide };
