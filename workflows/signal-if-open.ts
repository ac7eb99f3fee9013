import { getExternalWorkflowHandle } from '@temporalio/workflow';

/** Resolves to `false` if that workflow has ended, or can take no more signals. */
export function signalIfOpen(workflowId: string, name: string, ...args: unknown[]): Promise<boolean> {
  return getExternalWorkflowHandle(workflowId)
    .signal(name, ...args)
    .then(
      () => true,
      () => false,
    );
}
