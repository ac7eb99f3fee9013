// One KRaft node: from the cache or Maven on Java, or else in Docker.
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { cachePath, download, isOffline, type Report, ServerUnavailableError } from './cache';
import { freePort, LOOPBACK } from './ports';
import { dataFolder, launch, type LocalServer, onPath, runToEnd } from './processes';
import { type ServerOptions, toStandardError } from './temporal';

/** Options for a local Kafka. */
export interface KafkaOptions extends ServerOptions {
  /** Broker properties, over Dogged's own. Not used in Docker. */
  properties?: Record<string, string>;
  /** More listeners, by name and port. Give their security in `properties`. Not used in Docker. */
  listeners?: Record<string, number>;
}

/** A Kafka broker. */
export interface LocalKafka extends LocalServer {
  brokers: string[];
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

async function onJava(
  java: string,
  jars: string,
  port: number,
  { dataDir, properties, listeners }: KafkaOptions,
): Promise<LocalServer> {
  const folder = dataFolder('kafka', dataDir);
  const controller = `${LOOPBACK}:${await freePort()}`;
  const advertised = Object.entries({ PLAINTEXT: port, ...listeners }).map(
    ([name, at]) => `${name}://${LOOPBACK}:${at}`,
  );
  const all = {
    ...SINGLE_NODE,
    listeners: [...advertised, `CONTROLLER://${controller}`].join(','),
    'advertised.listeners': advertised.join(','),
    'controller.quorum.voters': `1@${controller}`,
    'log.dirs': join(folder.path, 'data').replace(/\\/g, '/'),
    ...properties,
  };
  const file = join(folder.path, 'server.properties');
  writeFileSync(
    file,
    Object.entries(all)
      .map(([name, value]) => `${name}=${value}\n`)
      .join(''),
  );
  const jvm = ['-Xmx1g', '-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1', '-cp', join(jars, '*')];
  if (!existsSync(join(folder.path, 'data', 'meta.properties'))) {
    const clusterId = Buffer.from(crypto.getRandomValues(new Uint8Array(16))).toString('base64url');
    await runToEnd(java, [...jvm, 'kafka.tools.StorageTool', 'format', `--cluster-id=${clusterId}`, '--config', file]);
  }
  return launch({ name: 'Kafka', program: java, args: [...jvm, 'kafka.Kafka', file], folder, isReady });
}

async function inDocker(port: number, report: Report): Promise<LocalServer> {
  const docker = onPath('docker');
  if (!docker) throw new Error('Docker is not installed');
  await runToEnd(docker, ['info'], 20_000);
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
  return {
    kill: () => runToEnd(docker, ['kill', name]).then(attached.kill),
    restart: attached.restart,
    stop: () => remove().then(attached.stop),
  };
}

/** Starts Kafka on loopback. Rejects with `ServerUnavailableError` if there is no way to get it. */
export async function startKafka(options: KafkaOptions = {}): Promise<LocalKafka> {
  const { report = toStandardError } = options;
  const failures: string[] = [];
  const note = (error: Error): undefined => void failures.push(error.message);
  const java = await findJava().catch(note);
  const jars = java && (await findJars(report).catch(note));
  const port = await freePort(options.port);
  const server =
    java && jars
      ? await onJava(java, jars, port, options)
      : isOffline()
        ? undefined
        : await inDocker(port, report).catch(note);
  if (server) return { ...server, brokers: [`${LOOPBACK}:${port}`] };
  throw new ServerUnavailableError(
    `Could not get Kafka (${failures.join('; ')}). Install Java ${LEAST_JAVA} or later and Maven` +
      `${isOffline() ? '' : ', or Docker'}, or set KAFKA_BROKERS to a running broker.`,
  );
}
