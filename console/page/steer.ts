// Cancels or hurries open runs: one, or all of an operation's.
import type { SteerResult } from '../../client/index.js';
import { get, post, type Visit } from './api.js';
import { openDialog, outputArea, partsOf, STAY_OPEN } from './dialog.js';
import { type Child, fill, h } from './dom.js';
import { auditFields, counted, notice } from './parts.js';

function cancelFields(visit: Visit): { fields: Child; read(): object } {
  const audit = auditFields(visit);
  const discard = h('input', { type: 'checkbox' });
  return {
    fields: [
      h('p', 'muted', 'No more attempts are made. A run is parked, unless an attempt under way succeeds.'),
      audit.element,
      h('label', 'check', discard, 'Leave no dead letter, unless a call is in doubt'),
    ],
    read: () => ({ ...audit.read(), discard: discard.checked }),
  };
}

export function openCancelDialog(visit: Visit, id: string): void {
  const [{ fields, read }, output] = [cancelFields(visit), outputArea()];
  openDialog(visit, {
    title: `Cancel ${id}`,
    fields: [fields, output],
    output,
    submit: h('button', 'danger', 'Cancel the run'),
    act: () => post('run/cancel', { id, ...read() }),
  });
}

/** It takes the runs that it has counted, and none that starts meanwhile. */
export async function openSteerAllDialog(
  visit: Visit,
  action: 'cancel' | 'retry-now',
  operation: string,
): Promise<void> {
  const all = await get<string[]>('runs/selection', { operation });
  const title = `${action === 'cancel' ? 'Cancel' : 'Retry'} ${counted(all.length, 'open run')}`;
  const cancel = action === 'cancel' ? cancelFields(visit) : undefined;
  const output = outputArea();
  const submit = h('button', { className: cancel ? 'danger' : 'primary', disabled: all.length === 0 }, title);
  openDialog(visit, {
    title: `${title} of ${operation}`,
    fields: [cancel?.fields, h('p', 'muted', 'It goes on only while this stays open.'), output],
    output,
    submit,
    async act() {
      let told = 0;
      const skipped: SteerResult['skipped'] = [];
      for (const ids of partsOf(all)) {
        if (!output.isConnected) break;
        const result = await post<SteerResult>(`runs/${action}`, { ids, ...cancel?.read() });
        told += result.succeeded;
        skipped.push(...result.skipped);
        fill(
          output,
          h('progress', { max: all.length, value: told + skipped.length, ariaLabel: 'Told' }),
          notice('good', `Told ${told} of ${all.length}.`),
          skipped[0] && notice('warn', `${skipped.length} were left alone: ${skipped[0].message}`),
        );
      }
      submit.remove();
      return STAY_OPEN;
    },
  });
}
