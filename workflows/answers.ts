// An answer that a key's owner was sent, and has closed on. It must not be dropped, and the owner must not wait for it.
import { patched, startChild, uuid4 } from '@temporalio/workflow';
import type { UnusedAnswer } from '../core/format/stored/answers';
import { ANSWER_WORKFLOW } from '../core/format/stored/run';
import { remote } from './activity-proxies';
import { shielded } from './dead-letters/requests';
import { ownAttributes } from './labels';

export async function passOn(unused: UnusedAnswer): Promise<void> {
  if (!patched('pass-on-unused-answers')) return;
  await startChild(ANSWER_WORKFLOW, {
    workflowId: `answer/${uuid4()}`,
    args: [unused],
    parentClosePolicy: 'ABANDON',
    typedSearchAttributes: ownAttributes(),
  });
}

export const answerWorkflow = shielded((unused: UnusedAnswer): Promise<void> => remote()['dogged.passOn'](unused));
