// Which dead letters a command is about.
import { userInfo } from 'node:os';
import { ConfigurationError, wholeNumber } from '../../core/policy/check-settings';
import type { DoggedClient } from '../../client/client';
import type { DeadLetterSummary } from '../../client/dead-letters/read';
import { type DeadLetterFilter, FILTER_FIELDS } from '../../client/dead-letters/filter';
import type { LeftAlone } from '../../core/format/stored/dead-letter';
import type { GlobalFlags } from '../config';
import { gathered } from '../../core/runtime/collections';

export type FilterFlags = GlobalFlags & DeadLetterFilter & { limit?: number };

export interface ChangeFlags extends FilterFlags {
  all?: boolean;
  by?: string;
  note?: string;
  perSecond?: number;
  include?: LeftAlone[];
  dryRun?: boolean;
  needsApproval?: boolean;
  detach?: boolean;
  yes?: boolean;
}

export function filterOf(flags: FilterFlags): DeadLetterFilter {
  const given = FILTER_FIELDS.filter((field) => flags[field] !== undefined);
  // An unset shell variable must not widen a change to everything.
  const empty = given.find((field) => flags[field] === '');
  if (empty) throw new ConfigurationError(`the filter ${empty} is empty`);
  return Object.fromEntries(given.map((field) => [field, flags[field]]));
}

export async function listed(client: DoggedClient, flags: FilterFlags): Promise<DeadLetterSummary[]> {
  const limit = flags.limit === undefined ? Infinity : wholeNumber('--limit', flags.limit, 1, Number.MAX_SAFE_INTEGER);
  return gathered(client.deadLetters.list(filterOf(flags)), limit);
}

export async function selected(client: DoggedClient, flags: ChangeFlags, ids: string[]): Promise<DeadLetterSummary[]> {
  const filtered = Object.keys(filterOf(flags)).length > 0 || flags.all === true;
  if (filtered === ids.length > 0) throw new ConfigurationError('give ids, or else a filter such as --group, or --all');
  if (filtered) return listed(client, flags);
  return Promise.all([...new Set(ids)].slice(0, flags.limit).map((id) => client.deadLetters.get(id)));
}

export function auditOf({ by, note }: ChangeFlags): { by?: string; note?: string } {
  try {
    return { by: by ?? userInfo().username, note };
  } catch {
    // A container's user may have no name.
    return { note };
  }
}
