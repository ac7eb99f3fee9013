import { Context } from '@temporalio/activity';
import { ApplicationFailure, ApplicationFailureCategory } from '@temporalio/common';
import { firstArgument } from '../client/history';
import { isStillAhead } from '../client/key-order';
import { describe, isOpen, joins, otherQueueOf, pendingOf, settle } from '../client/runs';
import type { Activities } from '../core/format/activity-shapes';
import { fingerprintOnQueue } from '../core/runtime/identity';
import type { BulkItem } from '../core/format/letter-shapes';
import { attempt } from './attempt';
import { clear } from './redrive/clear';
import { conclude } from './conclude';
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
      const [fingerprint = ''] = memo.fingerprints;
      const heldOn = otherQueueOf(link, run);
      if (heldOn) return { heldOn, variant: fingerprintOnQueue(fingerprint, link.settings.taskQueue) };
      if (run && !(await joins(link, run, fingerprint, host.operations.get(run.type)))) return 'conflict';
      return !run || isOpen(run) ? 'running' : settle(link, workflowId, run.runId);
    },
    async 'dogged.isAhead'(id) {
      const isAhead = await isStillAhead(link, id);
      if (!isAhead || Context.current().info.isLocal) return isAhead;
      const category = ApplicationFailureCategory.BENIGN;
      throw ApplicationFailure.create({ type: 'StillAhead', message: `${id} has not ended`, category });
    },
    async 'dogged.selection'(id) {
      const payload = await firstArgument(link, id);
      return payload ? link.read<BulkItem[]>(payload) : [];
    },
  };
}
