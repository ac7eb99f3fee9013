// Tries a bulk redrive on every entry that it would take, and counts what would become of them.
import type { Preview } from '../../client/index.js';
import { ApiError, post } from './api.js';
import { partsOf } from './dialog.js';
import { type Child, h } from './dom.js';
import type { Checked } from './fields.js';
import { letterLink, notice, verdict } from './parts.js';

type Entry = { id: string; key: string };
type Tried = Preview & Entry;

const SHOWN_IN_FULL = 3;
const MOST_NAMED = 10;

function named(entries: Entry[], most: number): Child {
  const links = entries.slice(0, most).map(({ id, key }, at) => [at > 0 && ', ', letterLink(id, key.slice(0, 120))]);
  return [entries.length > most ? ', such as ' : ': ', links];
}

function byCause(refused: Tried[]): Child {
  const causeOf = ({ refusal }: Tried): string | undefined =>
    refusal?.leftAloneAs ? `left alone as ${refusal.leftAloneAs}` : refusal?.code;
  return [...new Set(refused.map(causeOf))].map((cause) => {
    const alike = refused.filter((each) => causeOf(each) === cause);
    const title = h('strong', {}, `${alike.length} ${cause}`);
    return h('div', {}, h('p', 'wrap', title, named(alike, 1)), h('p', 'muted', alike[0]?.refusal?.message));
  });
}

/** The first few that differ from each other. */
function samplesOf(running: Tried[]): Child {
  const byVerdict = new Map<string, Tried>();
  for (const tried of running) {
    if (byVerdict.size === SHOWN_IN_FULL) break;
    const shows = JSON.stringify({ ...tried, id: undefined, key: undefined });
    if (!byVerdict.has(shows)) byVerdict.set(shows, tried);
  }
  return [...byVerdict.values()].map((tried) =>
    h('div', {}, h('p', 'muted', `Tried on ${tried.key.slice(0, 120)}`), verdict(tried)),
  );
}

function report(tried: Tried[], total: number): Child {
  const refused = tried.filter(({ refusal }) => refusal);
  const risky = tried.filter(({ mayHappenTwice }) => mayHappenTwice);
  const running = tried.filter(({ refusal }) => !refusal);
  return [
    h('progress', { max: total, value: tried.length, ariaLabel: 'Tried' }),
    notice(
      refused.length + risky.length > 0 ? 'warn' : 'good',
      `Tried ${tried.length} of ${total}: ${running.length} would run, and ${refused.length} would be refused.`,
    ),
    risky.length > 0 && notice('bad', `${risky.length} may happen twice under Force`, named(risky, MOST_NAMED)),
    byCause(refused),
    samplesOf(running),
  ];
}

/** `show` is given the report so far, and whether any entry would run. */
export async function dryRun(
  selection: object,
  change: object,
  show: (shown: Child, wouldRun: boolean) => void,
  isOutdated: () => boolean,
): Promise<Checked> {
  const entries = await post<Entry[]>('bulk/selection', selection);
  const tried: Tried[] = [];
  const wouldRun = (): boolean => tried.some(({ refusal }) => !refusal);
  for (const part of partsOf(entries)) {
    const ids = part.map(({ id }) => id);
    const previews = await post<Preview[]>('previews', { ids, ...change }).catch((error: Error) => error);
    if (isOutdated()) break;
    // With no worker it cannot be tried, but it can be left to wait for one.
    if (previews instanceof Error) {
      const passed = previews instanceof ApiError && previews.status === 503;
      return { shown: notice('bad', `It could not be tried: ${previews.message}`), passed };
    }
    tried.push(...part.map((entry, index) => ({ difference: [], ...previews[index], ...entry })));
    show(report(tried, entries.length), wouldRun());
  }
  return { shown: report(tried, entries.length), passed: wouldRun() };
}
