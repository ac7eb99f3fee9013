// A KRaft cluster: from the cache or Maven on Java, or else in Docker.
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachePath, download, isOffline, type Report, ServerUnavailableError } from './cache';
import { freePort, LOOPBACK } from './ports';
import {
  type DataFolder,
  dataFolder,
  launch,
  type LaunchedServer,
  type LocalServer,
  onPath,
  runToEnd,
} from './processes';
import { type ServerOptions, toStandardError } from './temporal';

/**
 * Options for a local Kafka.
 *
 * @example
 * await startKafka({ brokers: 3, properties: { 'auto.create.topics.enable': 'false' } });
 */
export interface KafkaOptions extends ServerOptions {
  /**
   * How many brokers, up to 9. With several, internal topics have up to three replicas. Not in Docker.
   *
   * @default 1
   */
  brokers?: number;
  /**
   * Broker properties, over Dogged's own. Not used in Docker.
   *
   * @default none
   */
  properties?: Record<string, string>;
  /**
   * More listeners on the first broker, by name and port. Give their security in `properties`. Not used in Docker.
   *
   * @default only the plain-text one
   */
  listeners?: Record<string, number>;
  /**
   * SCRAM-SHA-512 passwords, by user, for a listener that asks for them. Not used in Docker.
   *
   * @default none
   */
  scramUsers?: Record<string, string>;
}

/**
 * One broker of a local cluster. Its `stop` hands over its partitions and keeps its data, so `start` can follow.
 *
 * @example
 * const [, second] = (await startKafka({ brokers: 3 })).nodes;
 * await second.kill();
 * await second.start();
 */
export interface LocalBroker extends LocalServer {
  /** Kafka's `node.id`, from 1. The first is also the controller, so no leader can move while that one is down. */
  id: number;
  address: string;
  start(): Promise<void>;
}

/**
 * A Kafka cluster. `kill`, `restart` and `stop` act on all its brokers.
 *
 * @example
 * await sendRecords({ brokers: (await startKafka()).brokers }, 'orders', [], { partitions: 2 });
 */
export interface LocalKafka extends LocalServer {
  /** Their addresses. */
  brokers: string[];
  nodes: LocalBroker[];
}

const VERSION = '4.4.0';
const IMAGE = 'apache/kafka:4.1.0';
const LEAST_JAVA = 17;
const isReady = (log: string): boolean => log.includes('Kafka Server started');

const SINGLE_NODE = {
  'node.id': '1',
  'process.roles': 'broker,controller',
  'controller.listener.names': 'CONTROLLER',
  'inter.broker.listener.name': 'PLAINTEXT',
  'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT',
  'offsets.topic.replication.factor': '1',
  'offsets.topic.num.partitions': '1',
  'transaction.state.log.replication.factor': '1',
  'transaction.state.log.min.isr': '1',
  'transaction.state.log.num.partitions': '1',
  'group.initial.rebalance.delay.ms': '0',
  'group.min.session.timeout.ms': '1000',
  // A node that was killed may register again only once its old session has lapsed.
  'broker.session.timeout.ms': '4000',
  'broker.heartbeat.interval.ms': '500',
};

async function findJava(): Promise<string> {
  const home = process.env.JAVA_HOME && join(process.env.JAVA_HOME, 'bin', 'java');
  const java = home && existsSync(home) ? home : onPath('java');
  if (!java) throw new Error('Java is not installed');
  const major = Number(/version "(\d+)/.exec(await runToEnd(java, ['-version']))?.[1]);
  if (major < LEAST_JAVA) throw new Error(`Java is version ${major}`);
  return java;
}

async function findJars(report: Report): Promise<string> {
  const folder = cachePath(`kafka-${VERSION}`);
  if (existsSync(folder)) return folder;
  const maven = onPath('mvn');
  if (!maven) throw new Error('Maven is not installed');
  const dependency = (group: string, artifact: string, version: string): string =>
    `<dependency><groupId>${group}</groupId><artifactId>${artifact}</artifactId><version>${version}</version></dependency>`;
  await download(folder, `Kafka ${VERSION} with Maven`, report, async (part) => {
    writeFileSync(
      join(part, 'pom.xml'),
      '<project><modelVersion>4.0.0</modelVersion><groupId>dogged</groupId><artifactId>kafka</artifactId><version>1</version>' +
        `<dependencies>${dependency('org.apache.kafka', 'kafka_2.13', VERSION)}${dependency('org.slf4j', 'slf4j-simple', '1.7.36')}` +
        '</dependencies></project>',
    );
    await runToEnd(maven, [
      '-q',
      '-B',
      '-f',
      join(part, 'pom.xml'),
      'dependency:copy-dependencies',
      `-DoutputDirectory=${part}`,
    ]);
  });
  return folder;
}

interface Node {
  id: number;
  port: number;
}

function propertiesOf({ id, port }: Node, controller: string, options: KafkaOptions): Record<string, string> {
  const { brokers = 1, listeners, properties } = options;
  const advertised = Object.entries({ PLAINTEXT: port, ...(id === 1 && listeners) }).map(
    ([name, at]) => `${name}://${LOOPBACK}:${at}`,
  );
  const replicas = String(Math.min(brokers, 3));
  return {
    ...SINGLE_NODE,
    'node.id': String(id),
    'process.roles': id === 1 ? 'broker,controller' : 'broker',
    listeners: [...advertised, ...(id === 1 ? [`CONTROLLER://${controller}`] : [])].join(','),
    'advertised.listeners': advertised.join(','),
    'controller.quorum.voters': `1@${controller}`,
    'offsets.topic.replication.factor': replicas,
    'offsets.topic.num.partitions': replicas,
    'transaction.state.log.replication.factor': replicas,
    ...properties,
  };
}

async function onJava(java: string, jars: string, firstPort: number, options: KafkaOptions): Promise<LocalKafka> {
  const { brokers = 1, dataDir } = options;
  const controller = `${LOOPBACK}:${await freePort()}`;
  const jvm = [
    `-Xmx${brokers === 1 ? '1g' : '400m'}`,
    '-XX:+UseSerialGC',
    '-XX:TieredStopAtLevel=1',
    '-cp',
    join(jars, '*'),
  ];
  const folders = Array.from({ length: brokers }, (_, index) =>
    dataFolder(index === 0 ? 'kafka' : `kafka-${index + 1}`, dataDir),
  );
  const metaOf = ({ path }: DataFolder): string => join(path, 'data', 'meta.properties');
  const formatted = folders.map(metaOf).find((path) => existsSync(path));
  const clusterId =
    (formatted && /^cluster\.id=(.*)$/m.exec(readFileSync(formatted, 'utf8'))?.[1]) ??
    Buffer.from(crypto.getRandomValues(new Uint8Array(16))).toString('base64url');

  const startNode = async (folder: DataFolder, index: number): Promise<[LaunchedServer, Node]> => {
    const node = { id: index + 1, port: index === 0 ? firstPort : await freePort() };
    const all = {
      'log.dirs': join(folder.path, 'data').replace(/\\/g, '/'),
      ...propertiesOf(node, controller, options),
    };
    const file = join(folder.path, 'server.properties');
    writeFileSync(
      file,
      Object.entries(all)
        .map(([name, value]) => `${name}=${value}\n`)
        .join(''),
    );
    if (!existsSync(metaOf(folder))) {
      await runToEnd(java, [
        ...jvm,
        'kafka.tools.StorageTool',
        'format',
        `--cluster-id=${clusterId}`,
        '--config',
        file,
        ...Object.entries(options.scramUsers ?? {}).flatMap(([name, password]) => [
          '--add-scram',
          `SCRAM-SHA-512=[name=${name},password=${password}]`,
        ]),
      ]);
    }
    return [await launch({ name: 'Kafka', program: java, args: [...jvm, 'kafka.Kafka', file], folder, isReady }), node];
  };
  const results = await Promise.allSettled(folders.map(startNode));
  const started = results.flatMap((result) => (result.status === 'fulfilled' ? [result.value] : []));
  const cluster = clusterOf(started);
  const failure = results.find((result) => result.status === 'rejected');
  return failure ? cluster.stop().then(() => Promise.reject(failure.reason)) : cluster;
}

function clusterOf(started: [LaunchedServer, Node][]): LocalKafka {
  const servers = started.map(([server]) => server);
  const nodes = started.map(([{ kill, restart, shutDown }, { id, port }]) => ({
    id,
    address: `${LOOPBACK}:${port}`,
    kill,
    restart,
    stop: shutDown,
    start: restart,
  }));
  return {
    brokers: nodes.map(({ address }) => address),
    nodes,
    kill: async () => void (await Promise.all(servers.map((server) => server.kill()))),
    restart: async () => void (await Promise.all(servers.map((server) => server.restart()))),
    async stop(): Promise<void> {
      // The controller goes last, since the others ask its leave.
      for (const server of servers.toReversed()) await server.stop();
    },
  };
}

async function inDocker(port: number, report: Report): Promise<LocalKafka> {
  const docker = onPath('docker');
  if (!docker) throw new Error('Docker is not installed');
  await runToEnd(docker, ['info'], { timeout: 20_000 });
  report(`Pulling ${IMAGE}…`);
  await runToEnd(docker, ['pull', IMAGE]);
  const properties = {
    ...SINGLE_NODE,
    listeners: `PLAINTEXT://:${port},CONTROLLER://:9093`,
    'advertised.listeners': `PLAINTEXT://${LOOPBACK}:${port}`,
    'controller.quorum.voters': '1@localhost:9093',
  };
  const variables = Object.entries(properties).flatMap(([name, value]) => [
    '-e',
    `KAFKA_${name.toUpperCase().replace(/\./g, '_')}=${value}`,
  ]);
  const name = `dogged-kafka-${process.pid}-${port}`;
  await runToEnd(docker, ['create', '--name', name, '-p', `${LOOPBACK}:${port}:${port}`, ...variables, IMAGE]);
  const remove = (): Promise<string> => runToEnd(docker, ['rm', '--force', '--volumes', name]);
  const attached = await launch({
    name: 'Kafka',
    program: docker,
    args: ['start', '--attach', name],
    folder: dataFolder('kafka'),
    isReady,
  }).catch((error: unknown) => remove().then(() => Promise.reject(error)));
  const server: LaunchedServer = {
    kill: () => runToEnd(docker, ['kill', name]).then(attached.kill),
    shutDown: () => runToEnd(docker, ['stop', name]).then(attached.kill),
    restart: attached.restart,
    stop: () => remove().then(attached.stop),
  };
  return clusterOf([[server, { id: 1, port }]]);
}

/**
 * Starts Kafka on loopback. Rejects with `ServerUnavailableError` if there is no way to get it.
 *
 * @example
 * const { brokers, stop } = await startKafka();
 */
export async function startKafka(options: KafkaOptions = {}): Promise<LocalKafka> {
  const { report = toStandardError, brokers = 1 } = options;
  if (!Number.isInteger(brokers) || brokers < 1 || brokers > 9)
    throw new RangeError(`brokers is ${brokers}; it must be a whole number from 1 to 9`);
  const failures: string[] = [];
  const note = (error: Error): undefined => void failures.push(error.message);
  const java = await findJava().catch(note);
  const jars = java && (await findJars(report).catch(note));
  const port = await freePort(options.port);
  if (java && jars) return onJava(java, jars, port, options);
  const inContainer = isOffline() || brokers > 1 ? undefined : await inDocker(port, report).catch(note);
  if (inContainer) return inContainer;
  throw new ServerUnavailableError(
    `Could not get Kafka (${failures.join('; ')}). Install Java ${LEAST_JAVA} or later and Maven` +
      `${isOffline() ? '' : ', or Docker'}, or set KAFKA_BROKERS to a running broker.`,
  );
}
