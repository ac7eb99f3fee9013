import { Context } from '@temporalio/activity';
import { describe, isOpen, joins, pendingOf, settle } from '../client/runs';
import type { Activities } from '../operation/activity-shapes';
import type { BulkItem } from '../operation/letter-shapes';
import { attempt, conclude } from './attempt';
import { clear } from './clear';
import type { Host } from './host';
import { park } from './park';
import { prepare } from './prepare';

export function activitiesOf(host: Host): Activities {
  const { link } = host;
  return {
    'dogged.prepare': (request) => prepare(host, request),
    'dogged.attempt': (request) => attempt(host, request),
    'dogged.conclude': (request, reason) => conclude(host, request, reason),
    'dogged.park': (request) => park(host, request),
    'dogged.clear': (request) => clear(host, request),
    async 'dogged.pending'() {
      const run = await describe(link, Context.current().info.workflowExecution?.workflowId ?? '');
      return run && pendingOf(link, run);
    },
    async 'dogged.join'({ workflowId, memo }) {
      const run = await describe(link, workflowId);
      if (run && !(await joins(link, run, memo.fingerprints[0] ?? '', host.operations.get(run.type))))
        return 'conflict';
      return !run || isOpen(run) ? 'running' : settle(link, workflowId, run.runId);
    },
    async 'dogged.selection'(id) {
      const payload = await link.firstArgument(id);
      return payload ? link.read<BulkItem[]>(payload) : [];
    },
  };
}
