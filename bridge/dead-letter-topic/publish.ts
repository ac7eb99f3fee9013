// Writes parked records to their dead-letter topic, in the form that Spring Kafka's tools read.
import { Worker } from '@temporalio/worker';
import { connectNative, workersDataConverter } from '../../client/connection/native';
import { wholeNotice } from '../../client/runs/held';
import type { BridgeActivities } from '../../core/format/stored/activity-contracts';
import type { OutcomeNotice } from '../../core/format/stored/outcomes';
import type { Publication } from '../../core/format/stored/publish';
import type { ErrorRecord, Source } from '../../core/format/stored/run';
import { LIMITS } from '../../core/format/values/limits';
import { bytesOf, headerPairs } from '../../core/operation/context';
import { unpack } from '../../core/runtime/pack';
import type { Cluster } from '../kafka/cluster';
import { fetchOne } from '../kafka/fetch';
import { produce, type Outgoing } from '../kafka/produce';
import { hasType } from '../kafka/refusals';
import type { Group } from '../partitions/assignment';
import { createDeadLetterTopic } from './create';

type Header = [string, Buffer | null];

const SPRING = 'kafka_dlt-';
const RECORDS_A_REQUEST = 250;
const LARGEST_OUTCOME_BYTES = 2 * LIMITS.valueBytes;
const OWN = 'dogged-';
/** Spring's retry topics name the same headers without `dlt-`. */
const SPRING_RETRY = 'kafka_';

function traceOf({ type, message, stack, cause }: ErrorRecord): string {
  return [`${type}: ${message}`, stack, cause && `Caused by: ${traceOf(cause)}`].filter(Boolean).join('\n');
}

function bigEndian(value: number | string, bytes: 4 | 8): Buffer {
  const buffer = Buffer.alloc(8);
  buffer.writeBigInt64BE(BigInt(value));
  return buffer.subarray(8 - bytes);
}

/** A record that has failed before keeps its first origin and gets the new error in place of the old. */
function headersFor(
  { source, error, reason, deadLetterId }: Publication,
  existing: Header[],
): { kept: Header[]; added: Header[] } {
  const isOld = (name: string): boolean =>
    [SPRING, SPRING_RETRY].some((prefix) => name.startsWith(`${prefix}exception-`)) ||
    name === `${OWN}dead-letter-id` ||
    name === `${OWN}reason`;
  const kept = existing.filter(([name]) => !isOld(name));
  const text = (name: string, value: string): Header => [name, Buffer.from(value)];
  const added: Header[] = [
    text(`${OWN}dead-letter-id`, deadLetterId),
    text(`${OWN}reason`, reason),
    text(`${SPRING}original-topic`, source.topic),
    [`${SPRING}original-partition`, bigEndian(source.partition, 4)],
    [`${SPRING}original-offset`, bigEndian(source.offset, 8)],
    [`${SPRING}original-timestamp`, bigEndian(source.timestamp, 8)],
    text(`${SPRING}original-consumer-group`, source.groupId),
    text(`${SPRING}exception-fqcn`, error.type),
    text(`${SPRING}exception-message`, error.message),
    text(`${SPRING}exception-stacktrace`, traceOf(error)),
  ];
  const fromRetryTopic = (name: string): Header | undefined =>
    kept.find(([other]) => name.startsWith(`${SPRING}original-`) && other === name.replace(SPRING, SPRING_RETRY));
  const missing = added.filter(([name]) => !kept.some(([other]) => other === name));
  return { kept, added: missing.map(([name, value]) => [name, fromRetryTopic(name)?.[1] ?? value]) };
}

function grouped(headers: Header[]): Outgoing['headers'] {
  const byName = Object.create(null) as Record<string, Buffer[]>;
  // kafkajs cannot write a null header value, so it goes as an empty one.
  for (const [name, value] of headers) byName[name] = [...(byName[name] ?? []), value ?? Buffer.alloc(0)];
  return byName;
}

interface Original {
  key: Buffer | null;
  value: Buffer | null;
  headers: Header[];
}

function carriedBy({ key, value, headers = [] }: Source): Original {
  return { key: bytesOf(key), value: bytesOf(value), headers: headers.map(([name, bytes]) => [name, bytesOf(bytes)]) };
}

async function originalOf(source: Source, cluster: Cluster): Promise<Original | undefined> {
  if (source.value !== undefined) return carriedBy(source);
  const message = await fetchOne(cluster, source);
  return message?.timestamp === source.timestamp
    ? { key: message.key, value: message.value, headers: headerPairs(message) }
    : undefined;
}

async function publish({ cluster, connection }: Group, publication: Publication): Promise<void> {
  const { source, deadLetterId } = publication;
  const topic = source.deadLetterTopic?.name ?? '';
  const original = await originalOf(source, cluster);
  if (!original) {
    connection.settings.logger.error(
      { deadLetterId, topic },
      'Kafka no longer has this large record, so it is not in the dead-letter topic',
    );
    return;
  }
  await createDeadLetterTopic(cluster, topic, source.topic);
  const { kept, added } = headersFor(publication, original.headers);
  // Someone else's topic may have no room beside a record at the limit. The record matters more than what is added.
  const forms: [number, boolean][] = [
    [added.length, false],
    [added.length, true],
    [added.length - 2, false],
    [1, false],
    [0, false],
  ];
  for (const [index, [count, gzip]] of forms.entries()) {
    try {
      const record = { ...original, headers: grouped([...kept, ...added.slice(0, count)]) };
      // Temporal retries it. Waiting here would keep a slot from the copies for other topics.
      return await produce(cluster, topic, [record], { gzip, retry: false });
    } catch (error) {
      if (index === forms.length - 1 || !hasType(error, /TOO_LARGE/)) throw error;
    }
  }
}

/** In as few requests as fit a topic's default limit. Where one is refused as too large, its records go one by one. */
async function publishMany(group: Group, publications: Publication[]): Promise<void> {
  const { topic: sourceTopic = '', deadLetterTopic: { name: topic = '' } = {} } = publications[0]?.source ?? {};
  await createDeadLetterTopic(group.cluster, topic, sourceTopic);
  for (let from = 0; from < publications.length; from += RECORDS_A_REQUEST) {
    const some = publications.slice(from, from + RECORDS_A_REQUEST);
    const records = some.map((publication) => {
      const original = carriedBy(publication.source);
      const { kept, added } = headersFor(publication, original.headers);
      return { ...original, headers: grouped([...kept, ...added]) };
    });
    try {
      await produce(group.cluster, topic, records, { gzip: true, retry: false });
    } catch (error) {
      if (!hasType(error, /TOO_LARGE/)) throw error;
      for (const publication of some) await publish(group, publication);
    }
  }
}

/** Someone else's topic may have no room for it. It must not hold up the key's later ones, so it then says what it leaves out. */
async function publishOutcome({ cluster, connection }: Group, notice: OutcomeNotice): Promise<void> {
  const { topic, pinned: _pinned, ...outcome } = await wholeNotice(connection, notice);
  if (!topic) return;
  await createDeadLetterTopic(cluster, topic.name, topic.sourceTopic, LARGEST_OUTCOME_BYTES);
  const write = (fields: object): Promise<void> =>
    produce(cluster, topic.name, [{ key: bytesOf(topic.key), value: JSON.stringify(fields) }], {
      gzip: true,
      retry: false,
    });
  const ifTooLarge = (fields: object) => (error: unknown) =>
    hasType(error, /TOO_LARGE/) ? write(fields) : Promise.reject(error);
  await write(outcome)
    .catch(ifTooLarge({ ...outcome, input: undefined, leftOut: ['input'] }))
    .catch(ifTooLarge({ ...outcome, input: undefined, value: undefined, leftOut: ['input', 'value'] }));
}

/** Only a bridge can reach Kafka, so it serves the activities that workflows use for this. */
export async function startPublisher(group: Group, taskQueue: string): Promise<{ stop(): Promise<void> }> {
  const { settings } = group.connection;
  const grpc = await connectNative(settings);
  const activities: BridgeActivities = {
    'dogged.publish': (publication) => publish(group, publication),
    'dogged.publishOutcome': (notice) => publishOutcome(group, notice),
    'dogged.publishMany': ({ publications }) => publishMany(group, unpack(publications)),
  };
  const worker = await Worker.create({
    connection: grpc,
    namespace: settings.namespace,
    taskQueue,
    dataConverter: workersDataConverter(settings),
    activities,
    maxConcurrentActivityTaskExecutions: 16,
    shutdownGraceTime: '10s',
  }).catch((error: unknown) => grpc.close().then(() => Promise.reject(error)));
  const ended = worker
    .run()
    .catch(group.fail)
    .then(() => grpc.close());
  return {
    stop(): Promise<void> {
      if (worker.getState() === 'RUNNING') worker.shutdown();
      return ended;
    },
  };
}
