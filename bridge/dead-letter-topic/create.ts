// A dead-letter topic must be as safe as its source, and keep its records as long.
import { messageOf } from '../../core/format/errors/error-record';
import { DAY_MS } from '../../core/policy/duration';
import type { Cluster } from '../kafka/cluster';
import { hasType } from '../kafka/refusals';

export interface Durability {
  replicas: number;
  /** `Infinity` for a topic that keeps its records for ever. */
  retentionMs: number;
}

const DEFAULT_RECORD_BYTES = 1_048_588;
const HEADROOM_BYTES = 64 * 1024;
const LEAST_RETENTION_MS = 7 * DAY_MS;
const SETTINGS = ['max.message.bytes', 'retention.ms', 'cleanup.policy', 'min.insync.replicas'];
const LEAST_NEEDED_FIRST = [
  'min.insync.replicas',
  'max.message.bytes',
  'retention.bytes',
  'retention.ms',
  'cleanup.policy',
];

/** `undefined` where there is no such topic. */
export async function durabilityOf(
  cluster: Cluster,
  topic: string,
): Promise<(Durability & { settings: Record<string, string> }) | undefined> {
  const partitions = (await cluster.partitionsOf([topic])).get(topic);
  if (!partitions?.length) return undefined;
  const settings = await cluster.settingsOf(topic, SETTINGS);
  // Where the settings may not be read, only "for ever" is sure to be long enough.
  const retentionMs = Number(settings['retention.ms'] ?? -1);
  const keepsForEver = retentionMs < 0 || settings['cleanup.policy'] === 'compact';
  // A partition that is being moved lists its old replicas and its new ones.
  const replicas = Math.min(...partitions.map((partition) => partition.replicas.length));
  return { replicas, retentionMs: keepsForEver ? Infinity : retentionMs, settings };
}

/** A hosted Kafka keeps some settings to itself, as MSK Serverless does `min.insync.replicas`. Its own then hold. */
async function createWithWhatIsAllowed(
  cluster: Cluster,
  topic: string,
  replicas: number,
  config: Record<string, string>,
): Promise<void> {
  try {
    await cluster.createIfMissing(topic, { replicas, config });
  } catch (error) {
    const names = LEAST_NEEDED_FIRST.filter((name) => name in config);
    const setting = names.find((name) => messageOf(error).includes(name)) ?? names[0];
    if (setting === undefined || !hasType(error, /INVALID_CONFIG|INVALID_REQUEST|POLICY_VIOLATION/)) throw error;
    cluster.logger.warn(
      { topic, setting, error: messageOf(error) },
      `Kafka refuses the topic's settings; trying without ${setting}`,
    );
    const { [setting]: _refused, ...rest } = config;
    await createWithWhatIsAllowed(cluster, topic, replicas, rest);
  }
}

/** One that exists is left as it is. */
export async function createDeadLetterTopic(
  cluster: Cluster,
  topic: string,
  sourceTopic: string,
  leastRecordBytes = 0,
): Promise<void> {
  if ((await cluster.partitionsOf([topic])).has(topic)) return;
  const { replicas = -1, retentionMs = Infinity, settings = {} } = (await durabilityOf(cluster, sourceTopic)) ?? {};
  const recordBytes = Number(settings['max.message.bytes'] ?? DEFAULT_RECORD_BYTES);
  const config: Record<string, string> = {
    'max.message.bytes': String(Math.max(recordBytes, leastRecordBytes) + HEADROOM_BYTES),
    'retention.ms': retentionMs > Number.MAX_SAFE_INTEGER ? '-1' : String(Math.max(retentionMs, LEAST_RETENTION_MS)),
    // It has one partition for all of the source's, and two dead letters may have one key.
    'retention.bytes': '-1',
    'cleanup.policy': 'delete',
  };
  if (settings['min.insync.replicas']) config['min.insync.replicas'] = settings['min.insync.replicas'];
  await createWithWhatIsAllowed(cluster, topic, replicas, config);
}
