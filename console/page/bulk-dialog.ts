// Asks before a bulk change. If the list has changed meanwhile, it says so and asks again, with all that was typed.
import type { LeftAlone } from '../../client/index.js';
import type { Verdict } from '../permission.js';
import type { Listing } from '../views.js';
import { get, isOvertaken, post, urlOf } from './api.js';
import { openDialog, outputArea, STAY_OPEN } from './dialog.js';
import { type Child, fill, h } from './dom.js';
import { dryRun } from './dry-run.js';
import { auditFields, checkbox, type Checked, checkLive, FORCE } from './fields.js';
import { filterInWords } from './filters.js';
import { approvalNotice, asOffered, notAllowedNotice, offers } from './offers.js';
import { counted, notice } from './parts.js';
import { renew, type Visit } from './view.js';

type Action = 'redrive' | 'discard';

const INCLUDES: Record<Action, [LeftAlone, string][]> = {
  redrive: [
    ['cancelled', 'Include those that someone has cancelled'],
    ['recovered', 'Include those whose fallback has run'],
    ['parent-ended', 'Include inner calls, and steps of workflows that have ended'],
  ],
  discard: [['in-doubt', 'Include those that stay in doubt']],
};

export type BulkOffers = Record<Action | 'patch' | 'force', boolean>;

/** Whoever may not change them all may still change the first few. */
export async function bulkOffersFor(visit: Visit, { operations, total }: Listing): Promise<BulkOffers> {
  const offersOf = (count: number): Promise<Record<keyof BulkOffers, Verdict>> =>
    offers(visit, {
      redrive: { action: 'redrive', operations, count },
      patch: { action: 'redrive', operations, count, patched: true },
      force: { action: 'redrive', operations, count, forced: true },
      discard: { action: 'discard', operations, count },
    });
  const [all, one] = await Promise.all([offersOf(total), offersOf(1)]);
  const either = (name: keyof BulkOffers): boolean => all[name] !== false || one[name] !== false;
  return { redrive: either('redrive'), patch: either('patch'), force: either('force'), discard: either('discard') };
}

function cautions(action: Action, { total, patched, inDoubt }: Listing): Child {
  const ofThem = (count: number): string => `${count.toLocaleString('en')} of ${total.toLocaleString('en')}`;
  const ifDiscarded =
    'Reconcile is asked first, where there is one. One that stays in doubt is left alone, unless you include it.';
  return [
    action === 'discard' && notice('warn', 'They will never run. This cannot be undone.'),
    patched > 0 && notice('warn', `${ofThem(patched)} ${patched === 1 ? 'was' : 'were'} patched before.`),
    inDoubt > 0 &&
      notice(
        'warn',
        `${ofThem(inDoubt)} ${inDoubt === 1 ? 'is' : 'are'} in doubt, so money may have moved. `,
        action === 'discard' && ifDiscarded,
      ),
  ];
}

export function openBulkDialog(visit: Visit, action: Action, shown: Listing, may: BulkOffers): void {
  const { page: _page, ...filter } = visit.params;
  const [isRedrive, verb] = [action === 'redrive', action === 'redrive' ? 'Redrive' : 'Discard'];
  const [audit, output, about] = [auditFields(visit), outputArea(), h('div', 'stack', cautions(action, shown))];
  const patch = visit.keep('patch', () =>
    h('textarea', { rows: 3, spellcheck: false, placeholder: '{ "currency": "EUR" }' }),
  );
  const perSecond = h('input', { type: 'number', min: '0.01', step: 'any', value: '50', required: true });
  const limit = h('input', { type: 'number', min: '1', placeholder: 'all' });
  const force = checkbox(FORCE);
  // Whoever has asked for the cancelled ones means those.
  const includes = INCLUDES[action].map(([cause, words]) => ({ cause, ...checkbox(words, cause === filter.reason) }));
  let listing = shown;

  let allowed: Verdict = true;
  const count = (): number => Math.min(listing.total, limit.valueAsNumber || Infinity);
  const submit = h('button', isRedrive ? 'primary' : 'danger');
  const showCount = (): void => fill(submit, asOffered(allowed, `${verb} ${counted(count(), 'dead letter')}`));
  showCount();
  limit.addEventListener('input', showCount);
  const selection = (): object => ({
    filter: { ...filter, until: listing.until },
    version: listing.version,
    limit: limit.valueAsNumber || undefined,
  });
  const change = (): object => ({
    include: includes.filter(({ input }) => input.checked).map(({ cause }) => cause),
    ...(isRedrive && { patch: patch.value.trim() || undefined, force: force.input.checked }),
  });
  const changed = h('div');
  /** Passes any other error on. */
  const takeListAnew = async (error: unknown): Promise<void> => {
    if (!isOvertaken(error)) throw error;
    listing = await get<Listing>('letters', filter);
    const now = counted(listing.total, 'dead letter');
    fill(
      changed,
      notice('bad', `The list has changed since you looked, and now has ${now}. Nothing has been done yet.`),
    );
    fill(about, cautions(action, listing));
    showCount();
    renew();
  };
  const tryAll = (isOutdated: () => boolean): Promise<Checked> => {
    const showPart = (report: Child, wouldRun: boolean): void => {
      fill(output, report);
      submit.disabled &&= !wouldRun;
    };
    return dryRun(selection(), change(), showPart, isOutdated).catch(async (error: unknown) => {
      await takeListAnew(error);
      tryAgain?.();
      return { shown: undefined, passed: false };
    });
  };

  const approval = h('div');
  const check = async (isOutdated: () => boolean): Promise<Checked> => {
    const risks = { patched: isRedrive && patch.value.trim() !== '', forced: force.input.checked };
    const asked = await offers(visit, {
      allowed: { action, operations: listing.operations, count: count(), ...risks },
    });
    if (isOutdated()) return { shown: undefined, passed: false };
    allowed = asked.allowed;
    showCount();
    fill(approval, approvalNotice(allowed));
    if (!allowed) return { shown: notAllowedNotice(), passed: false };
    return isRedrive ? tryAll(isOutdated) : { shown: undefined, passed: true };
  };
  openDialog({
    title: `${verb} in bulk`,
    subject: { title: `${verb} in bulk`, href: './bulks' },
    submit,
    output,
    fields: [
      h('div', 'muted', filterInWords(filter)),
      about,
      isRedrive && may.patch && h('label', {}, 'A merge patch or a JSON Patch for each, if they need one', patch),
      includes.map(({ label }) => label),
      isRedrive && may.force && force.label,
      output,
      changed,
      approval,
      h('div', 'row', h('label', {}, 'A second', perSecond), h('label', {}, 'Only the first', limit)),
      audit.element,
    ],
    async act() {
      const body = { ...selection(), ...audit.read(), ...change(), perSecond: perSecond.valueAsNumber };
      const started = await post<{ id: string }>(`bulk/${action}`, body).catch(takeListAnew);
      const isOpen = output.isConnected;
      if (!started) {
        tryAgain?.();
        return isOpen ? STAY_OPEN : { tone: 'bad', text: 'refused, as the list has changed since you looked' };
      }
      if (!isOpen) return { tone: 'good', text: allowed === 'approval' ? 'it waits for approval' : 'it has begun' };
      visit.go(urlOf('./bulk', started));
      return undefined;
    },
  });
  const edited = [patch, force.input, limit, ...includes.map(({ input }) => input)];
  const tryAgain = isRedrive || visit.about.hasRules ? checkLive(edited, output, submit, check) : undefined;
}
