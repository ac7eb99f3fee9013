import { durabilityOf } from '../bridge/dead-letter-topic/create';
import { Cluster } from '../bridge/kafka/cluster';
import { checkRoutes } from '../bridge/route';
import { Topics } from '../bridge/topics';
import { connectionOf, type DoggedClient } from '../client/client';
import { findCutOff } from '../client/dead-letters/collect';
import { failingOutcomes } from '../client/runs/failing-outcomes';
import { retentionMsOf } from '../client/connection/visibility';
import { messageOf } from '../core/format/errors/error-record';
import { serve } from '../core/operation/serve';
import { DAY_MS, formatMs } from '../core/policy/duration';
import { SILENT } from '../core/runtime/log';
import { loadConfig, operationsIn, type GlobalFlags, type LoadedConfig } from './config';
import { connectWith } from './connection';
import { EXIT } from './exit';
import { counted, say, sayJson, table } from './terminal';
import { pauseInWords } from './words';

interface Finding {
  check: string;
  result: 'ok' | 'warn' | 'fail';
  detail: string;
}

const LEAST_RETENTION_MS = 7 * DAY_MS;
/** A poll lasts a minute, and Temporal lists a poller for several more after its last. */
const POLLED_WITHIN_MS = 75_000;

async function finding(check: string, look: () => Promise<string | Omit<Finding, 'check'>>): Promise<Finding> {
  try {
    const found = await look();
    return typeof found === 'string' ? { check, result: 'ok', detail: found } : { check, ...found };
  } catch (error) {
    return { check, result: 'fail', detail: messageOf(error) };
  }
}

async function retention(client: DoggedClient): Promise<string | Omit<Finding, 'check'>> {
  const connection = connectionOf(client);
  const { namespace } = connection.settings;
  const keptMs = await retentionMsOf(connection);
  const detail = `finished runs, their keys and their audits are kept for ${formatMs(keptMs)}`;
  if (keptMs >= LEAST_RETENTION_MS) return detail;
  return {
    result: 'warn',
    detail: `${detail}; a later duplicate runs again. Raise it: temporal operator namespace update -n ${namespace} --retention 30d`,
  };
}

async function workers(client: DoggedClient): Promise<string> {
  const connection = connectionOf(client);
  const { taskQueue } = connection.settings;
  const seen = await connection.workersSeenWithin(POLLED_WITHIN_MS);
  if (seen > 0) return `${counted(seen, 'worker')} polled "${taskQueue}" in the last ${formatMs(POLLED_WITHIN_MS)}`;
  throw new Error(`no worker is polling "${taskQueue}". Start one with "npx dogged worker", or check --task-queue.`);
}

async function cutOff(client: DoggedClient): Promise<string | Omit<Finding, 'check'>> {
  const counts = { run: 0, 'dead letter': 0 };
  for await (const { kind } of findCutOff(connectionOf(client))) counts[kind]++;
  if (counts.run + counts['dead letter'] === 0)
    return 'no run or dead letter was terminated or timed out, and left unparked';
  const found = `${counted(counts.run, 'run')} and ${counted(counts['dead letter'], 'dead letter')}`;
  return {
    result: 'warn',
    detail: `${found} were terminated or timed out, and are not parked. Park them: dogged dlq collect`,
  };
}

async function pauses(client: DoggedClient): Promise<string | Omit<Finding, 'check'>> {
  const paused = await client.paused();
  return paused.length === 0
    ? 'no operation is paused'
    : { result: 'warn', detail: paused.map(pauseInWords).join('; ') };
}

async function outcomes(client: DoggedClient): Promise<string | Omit<Finding, 'check'>> {
  const { waiting, failing } = await failingOutcomes(connectionOf(client));
  if (failing.length === 0) return 'no onOutcome is failing';
  return {
    result: 'warn',
    detail: `onOutcome is failing, as for ${failing[0]}, and ${counted(waiting, 'key')} wait to be told. The worker's log says why`,
  };
}

/** No public call of Temporal's says whether fairness is on, so all that can be done is to say what needs it. */
function fairness(config: LoadedConfig): Finding[] {
  const names = [...serve(operationsIn(config), config.retry).operations.values()].flatMap(({ name, definition }) =>
    definition.tenant ? name : [],
  );
  const detail = `the tenants of ${names.join(', ')} take turns only if the server has matching.enableFairness, and Temporal does not say whether it has`;
  return names.length > 0 ? [{ check: 'Fairness', result: 'ok', detail }] : [];
}

async function checkTemporal(config: LoadedConfig): Promise<Finding[]> {
  let client: DoggedClient | undefined;
  const reached = await finding('Temporal', async () => {
    client = await connectWith(config);
    const { server, namespace } = connectionOf(client).settings;
    return `${server.address}, namespace ${namespace}`;
  });
  const connected = client;
  if (!connected) return [reached];
  const rest = [
    await finding('Retention', () => retention(connected)),
    await finding('Workers', () => workers(connected)),
    await finding('Terminated', () => cutOff(connected)),
    await finding('Pauses', () => pauses(connected)),
    await finding('Outcomes', () => outcomes(connected)),
  ];
  await connected.close();
  return [reached, ...rest, ...fairness(config)];
}

async function leaders(cluster: Cluster, topic: string): Promise<string> {
  const partitions = (await cluster.requireTopics([topic])).get(topic) ?? [];
  const leaderless = partitions.filter(({ leader }) => leader < 0).map(({ partitionId }) => partitionId);
  if (leaderless.length === 0) return counted(partitions.length, 'partition');
  throw new Error(`no leader for partition ${leaderless.join(', ')}; start the brokers that hold them`);
}

async function weakerThanSource(cluster: Cluster, topic: string, sourceTopic: string): Promise<string | undefined> {
  const [own, source] = [await durabilityOf(cluster, topic), await durabilityOf(cluster, sourceTopic)];
  if (!own || !source) return undefined;
  if (own.replicas < source.replicas)
    return `it has ${counted(own.replicas, 'replica')} and ${sourceTopic} has ${source.replicas}; reassign it`;
  return own.retentionMs < source.retentionMs
    ? `it keeps records for less time than ${sourceTopic}; raise its retention.ms`
    : undefined;
}

async function checkKafka({ kafka, routes = [], namesKafka }: LoadedConfig): Promise<Finding[]> {
  if (!namesKafka)
    return [{ check: 'Kafka', result: 'ok', detail: 'not checked, as no brokers or routes are configured' }];
  const cluster = new Cluster({ ...kafka, retry: { retries: 1 } }, SILENT);
  const findings = [await finding('Kafka', () => cluster.open().then(() => cluster.where))];
  const live = routes.filter(({ replay }) => !replay);
  const topics = findings[0]?.result === 'ok' && live.length > 0 ? new Topics(checkRoutes(live)) : undefined;
  await topics?.refresh(cluster);
  for (const { topic, deadLetterTopic } of topics?.names.map((name) => topics.of(name).routes[0]) ?? []) {
    findings.push(await finding(`Topic ${topic}`, () => leaders(cluster, topic)));
    const weaker = deadLetterTopic && (await weakerThanSource(cluster, deadLetterTopic, topic).catch(() => undefined));
    if (weaker) findings.push({ check: `Topic ${deadLetterTopic}`, result: 'warn', detail: weaker });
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
