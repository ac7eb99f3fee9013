import { proxyActivities } from '@temporalio/workflow';

export function bare(event: unknown): Promise<unknown> {
  return proxyActivities<{ handle(event: unknown): Promise<unknown> }>({ startToCloseTimeout: '1h' }).handle(event);
}
