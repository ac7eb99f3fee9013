import { sendRecords } from '../bridge/send';
import { startServers, stopRequested } from '../dev';
import { complain, facts, say } from './terminal';

const PORTS = { temporal: 7233, kafka: 9092 };

export async function run({
  dataDir,
  kafka,
  postgres,
  topic: topics = [],
}: {
  dataDir: string;
  kafka: boolean;
  postgres?: boolean;
  topic?: string[];
}): Promise<void> {
  const stopping = stopRequested();
  const servers = await startServers({ dataDir, ports: PORTS, kafka: kafka && 'optional', postgres });
  try {
    const { address, uiUrl, brokers, kafkaMissing } = servers;
    if (kafkaMissing) complain(kafkaMissing);
    for (const topic of brokers.length > 0 ? topics : []) await sendRecords({ brokers }, topic, [], { partitions: 4 });
    say(
      ...facts({
        Temporal: address,
        'Temporal UI': uiUrl,
        Kafka: brokers.join(','),
        PostgreSQL: servers.postgresUrl,
        State: dataDir,
      }),
    );
    if (!address.endsWith(`:${PORTS.temporal}`))
      say(`That is not Temporal's usual port: export TEMPORAL_ADDRESS=${address}`);
    if (brokers[0]?.endsWith(`:${PORTS.kafka}`) === false)
      say(`That is not Kafka's usual port: export KAFKA_BROKERS=${brokers.join(',')}`);
    say('Ctrl-C stops them.');
    // The servers are detached, and a pending promise alone keeps no process up.
    const keepUp = setInterval(() => undefined, 60_000);
    await stopping.finally(() => clearInterval(keepUp));
  } finally {
    await servers.stop();
  }
}
