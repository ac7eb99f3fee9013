// Asks before a bulk change, and tries it on every entry that it would take.
import type { Preview } from '../../client/index.js';
import type { Listing } from '../views.js';
import { post, urlOf, type Visit } from './api.js';
import { openDialog, outputArea, partsOf } from './dialog.js';
import { type Child, fill, h } from './dom.js';
import { auditFields, checkLive, counted, letterLink, notice, verdict } from './parts.js';

type Tried = Preview & { id: string };
type Selected = { id: string; leftAloneAs?: keyof typeof WHY_LEFT_ALONE };

const SHOWN_IN_FULL = 3;
const WHY_LEFT_ALONE = {
  cancelled: 'someone has cancelled it; filter by that reason to take such ones',
  recovered: 'its fallback has run; open it to redrive it',
};

function dryRunReport(tried: Tried[], selected: Selected[]): Child {
  const total = selected.length;
  const leftAlone = selected.flatMap(({ id, leftAloneAs: code }) =>
    code ? { id, code, message: WHY_LEFT_ALONE[code] } : [],
  );
  const refusals = [...leftAlone, ...tried.flatMap(({ id, refusal }) => (refusal ? { id, ...refusal } : []))];
  const causes = [...new Set(refusals.map(({ code }) => code))].map((code) => {
    const alike = refusals.filter((refusal) => refusal.code === code);
    return h(
      'p',
      'wrap',
      h('strong', {}, `${alike.length} ${code}`),
      ', such as ',
      letterLink(alike[0]?.id ?? ''),
      `: ${alike[0]?.message}`,
    );
  });
  const done = tried.length + leftAlone.length;
  return [
    h('progress', { max: total, value: done, ariaLabel: 'Tried' }),
    notice(
      refusals.length > 0 ? 'warn' : 'good',
      `Tried ${done} of ${total}: ${done - refusals.length} would run, and ${refusals.length} would be refused.`,
    ),
    causes,
    tried
      .slice(0, SHOWN_IN_FULL)
      .map((preview) => h('div', {}, h('p', 'muted', `Tried on ${preview.id}`), verdict(preview))),
  ];
}

export function openBulkDialog(
  visit: Visit,
  action: 'redrive' | 'discard',
  { total, patched, until, version }: Listing,
): void {
  const { page: _page, ...filter } = visit.params;
  const redrive = action === 'redrive';
  const [audit, output] = [auditFields(visit), outputArea()];
  const patch = h('textarea', { rows: 3, spellcheck: false, placeholder: '{ "currency": "EUR" }' });
  const perSecond = h('input', { type: 'number', min: '0.01', step: 'any', value: '50', required: true });
  const limit = h('input', { type: 'number', min: '1', placeholder: 'all', oninput: () => fill(submit, title()) });
  const title = (): string =>
    `${redrive ? 'Redrive' : 'Discard'} ${counted(Math.min(total, limit.valueAsNumber || total), 'dead letter')}`;
  const submit = h('button', redrive ? 'primary' : 'danger', title());
  const selection = (): object => ({ filter: { ...filter, until }, version, limit: limit.valueAsNumber || undefined });
  const change = (): object => (redrive ? { patch: patch.value.trim() || undefined, force: audit.force.checked } : {});

  openDialog(visit, {
    title: title(),
    submit,
    output,
    fields: [
      patched > 0 &&
        notice('warn', `${patched.toLocaleString('en')} of them ${patched === 1 ? 'was' : 'were'} patched before.`),
      redrive
        ? h('label', {}, 'A merge patch or a JSON Patch for each, if they need one', patch)
        : notice('warn', 'They will never run. This cannot be undone. Those that stay in doubt are left alone.'),
      output,
      h('div', 'row', h('label', {}, 'A second', perSecond), h('label', {}, 'Only the first', limit)),
      audit.element,
      redrive && audit.forceLabel,
    ],
    async act() {
      const body = { ...selection(), ...audit.read(), ...change(), perSecond: perSecond.valueAsNumber };
      visit.go(urlOf('./bulk', await post<{ id: string }>(`bulk/${action}`, body)));
    },
  });
  if (!redrive) return;

  checkLive([patch, audit.force, limit], output, submit, async (isOutdated) => {
    const entries = await post<Selected[]>('bulk/selection', selection());
    const tried: Tried[] = [];
    const wouldRun = (): boolean => tried.some(({ refusal }) => !refusal);
    for (const ids of partsOf(entries.filter(({ leftAloneAs }) => !leftAloneAs).map(({ id }) => id))) {
      const previews = await post<Preview[] | Error>('previews', { ids, ...change() }).catch((error: Error) => error);
      if (isOutdated()) break;
      // With no worker it cannot be tried, but it can be left to wait for one.
      if (previews instanceof Error)
        return [
          notice('bad', `It could not be tried: ${previews.message}`),
          'status' in previews && previews.status === 503,
        ];
      tried.push(...previews.map((preview, index) => ({ ...preview, id: ids[index] ?? '' })));
      fill(output, dryRunReport(tried, entries));
      submit.disabled &&= !wouldRun();
    }
    return [dryRunReport(tried, entries), wouldRun()];
  });
}
