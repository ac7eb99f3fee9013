// Random histories with no server, in virtual time. A failure is shrunk, and its seed and path repeat it exactly.
import { parseArgs } from 'node:util';
import fc from 'fast-check';
import { text } from '../../chaos/report';
import { COUNTED_APART } from '../payment';
import { plans } from '../plan';
import { storyOf, violationsOf } from '../rules';
import { EPOCH_MS } from './time';
import { World } from './world';

const { values: flags } = parseArgs({ options: { seed: text('1'), histories: text('20000'), path: text('') } });
const ENDS_WITHIN_MS = 600_000;
const totals = { calls: 0, charges: 0, commands: 0, approved: 0, paused: 0, erased: 0 };

async function play(plan, luck: number): Promise<void> {
  const world = new World(plan, luck);
  const { time, payment } = world;
  Date.now = () => time.nowMs + world.skewMs;
  void payment.begin();
  const hasEnded = await time.runOut(ENDS_WITHIN_MS);
  const account = world.account();
  const violations = hasEnded && payment.busy === 0 ? violationsOf(payment, account) : ['it never comes to rest'];
  if (violations.length > 0) throw new Error(`${violations.join('; ')}\n${storyOf(payment, account, EPOCH_MS)}`);
  totals.calls += payment.calls.length;
  totals.charges += payment.bank.charges.length;
  totals.commands += payment.deeds.filter(({ refusedWith }) => !refusedWith).length;
  for (const [total, does] of Object.entries(COUNTED_APART)) totals[total] += payment.countDone(does);
}

async function main() {
  // Stacks would take most of the time.
  Error.stackTraceLimit = 0;
  // A run that is paused waits for a random time.
  Math.random = () => 0.5;
  const settings = { seed: Number(flags.seed), numRuns: Number(flags.histories), path: flags.path, unbiased: true };
  const result = await fc.check(fc.asyncProperty(plans, fc.noShrink(fc.nat()), play), settings);
  if (!result.failed) return console.log(`${result.numRuns} histories, no violation: ${JSON.stringify(totals)}`);
  console.log(`FAILED at history ${result.numRuns}: ${result.errorInstance.message}`);
  console.log(`To repeat it: --seed ${result.seed} --path ${result.counterexamplePath}`);
  process.exitCode = 1;
}

void main();
