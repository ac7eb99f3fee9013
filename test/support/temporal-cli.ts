import { until } from 'dogged/testing';
import { runToEnd } from './processes';

/** Runs Temporal's own command line, as an operator would. */
export async function temporal(...args) {
  const { code, stdout, stderr } = await runToEnd(process.env.TEST_TEMPORAL_CLI, args);
  if (code !== 0) throw new Error(`temporal ${args.join(' ')} failed: ${stderr}`);
  return stdout;
}

export async function onActivity(client, id, ...args) {
  const { activityId } = await until(
    async () => (await client.temporal.workflow.getHandle(id).describe()).raw.pendingActivities[0],
  );
  return temporal('activity', ...args, '--workflow-id', id, '--activity-id', activityId);
}
