import { DAY_MS, formatMs } from '../policy/duration';
import { Cluster } from '../bridge/kafka';
import { type DoggedClient, linkOf } from '../client/client';
import { messageOf } from '../operation/error-record';
import type { Logger } from '../operation/log';
import { type GlobalFlags, loadConfig, type LoadedConfig } from './config';
import { connectWith } from './connection';
import { EXIT } from './exit';
import { counted, say, sayJson, table } from './terminal';

interface Finding {
  check: string;
  result: 'ok' | 'warn' | 'fail';
  detail: string;
}

const LEAST_RETENTION_MS = 7 * DAY_MS;
/** A poll lasts a minute, and Temporal lists a poller for several more after its last. */
const POLLED_WITHIN_MS = 75_000;
const WORKFLOW_QUEUE = 1;

async function finding(check: string, look: () => Promise<string | Omit<Finding, 'check'>>): Promise<Finding> {
  try {
    const found = await look();
    return typeof found === 'string' ? { check, result: 'ok', detail: found } : { check, ...found };
  } catch (error) {
    return { check, result: 'fail', detail: messageOf(error) };
  }
}

async function retention(client: DoggedClient): Promise<string | Omit<Finding, 'check'>> {
  const link = linkOf(client);
  const { namespace } = link.settings;
  const { config } = await link.call((temporal) => temporal.workflowService.describeNamespace({ namespace }));
  const keptMs = Number(config?.workflowExecutionRetentionTtl?.seconds ?? 0) * 1000;
  const detail = `finished runs, their keys and their audits are kept for ${formatMs(keptMs)}`;
  if (keptMs >= LEAST_RETENTION_MS) return detail;
  return {
    result: 'warn',
    detail: `${detail}; a later duplicate runs again. Raise it: temporal operator namespace update -n ${namespace} --retention 30d`,
  };
}

async function workers(client: DoggedClient): Promise<string> {
  const link = linkOf(client);
  const { namespace, taskQueue } = link.settings;
  const { pollers } = await link.call((temporal) =>
    temporal.workflowService.describeTaskQueue({
      namespace,
      taskQueue: { name: taskQueue },
      taskQueueType: WORKFLOW_QUEUE,
    }),
  );
  const recent = pollers.filter(
    ({ lastAccessTime }) => Number(lastAccessTime?.seconds) * 1000 > Date.now() - POLLED_WITHIN_MS,
  );
  if (recent.length > 0)
    return `${counted(recent.length, 'worker')} polled "${taskQueue}" in the last ${formatMs(POLLED_WITHIN_MS)}`;
  throw new Error(`no worker is polling "${taskQueue}". Start one with "npx dogged worker", or check --task-queue.`);
}

async function checkTemporal(config: LoadedConfig): Promise<Finding[]> {
  let client: DoggedClient | undefined;
  const reached = await finding('Temporal', async () => {
    const { connection, namespace } = linkOf((client = await connectWith(config))).settings;
    return `${connection.address}, namespace ${namespace}`;
  });
  const connected = client;
  if (!connected) return [reached];
  const rest = [
    await finding('Retention', () => retention(connected)),
    await finding('Workers', () => workers(connected)),
  ];
  await connected.close();
  return [reached, ...rest];
}

async function checkKafka({ kafka, routes = [], namesKafka }: LoadedConfig): Promise<Finding[]> {
  if (!namesKafka)
    return [{ check: 'Kafka', result: 'ok', detail: 'not checked, as no brokers or routes are configured' }];
  const ignore = (): void => undefined;
  const silent: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };
  const cluster = new Cluster({ ...kafka, retry: { retries: 1 } }, silent);
  const findings = [await finding('Kafka', () => cluster.open().then(() => cluster.where))];
  for (const { topic } of findings[0]?.result === 'ok' ? routes : []) {
    const partitions = async (): Promise<string> => counted((await cluster.endOffsets(topic)).length, 'partition');
    findings.push(await finding(`Topic ${topic}`, () => cluster.requireTopics([topic]).then(partitions)));
  }
  await cluster.close();
  return findings;
}

export async function run(flags: GlobalFlags): Promise<number> {
  const config = await loadConfig(flags);
  const findings = (await Promise.all([checkTemporal(config), checkKafka(config)])).flat();
  if (flags.json) sayJson(findings);
  else say(...table(findings.map(({ check, result, detail }) => [result, check, detail])));
  return findings.some(({ result }) => result === 'fail') ? EXIT.failed : EXIT.ok;
}
