// The servers that the tests share. Run as a program, this keeps them up, and each test run then uses them.
const { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } = require('node:fs');
const { dirname, join } = require('node:path');
const { freePort, startKafka, stopRequested } = require('dogged/testing');
const { fetchPrograms } = require('./programs');
const { startSteadyTemporal } = require('./steady-temporal');

const KEPT_FILE = join(__dirname, '..', '..', '.dogged', 'test-servers.json');

/** The tests make thousands of task queues. By default each costs CPU until the run ends, and each call reads the database more. */
const FRUGAL = {
  'metrics.breakdownByTaskQueue': false,
  'metrics.breakdownByPartition': false,
  'metrics.breakdownByBuildID': false,
  'system.forceSearchAttributesCacheRefreshOnRead': false,
};

async function startTestServers() {
  const saslPort = await freePort();
  const [temporal, kafka] = await Promise.all([
    startSteadyTemporal({ dynamicConfig: { 'frontend.WorkflowPauseEnabled': true, ...FRUGAL } }),
    startKafka({
      listeners: { SASL: saslPort },
      properties: {
        'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL:SASL_PLAINTEXT',
        'listener.name.sasl.sasl.enabled.mechanisms': 'PLAIN',
        'listener.name.sasl.plain.sasl.jaas.config':
          'org.apache.kafka.common.security.plain.PlainLoginModule required user_shop="right-password";',
        'auto.create.topics.enable': 'false',
        'log.cleaner.backoff.ms': '500',
        // This broker is never killed, and a stall of the machine must not get it fenced.
        'broker.session.timeout.ms': '120000',
      },
    }),
  ]);
  const environment = {
    TEMPORAL_ADDRESS: temporal.address,
    TEMPORAL_UI_URL: temporal.uiUrl,
    KAFKA_BROKERS: kafka.brokers.join(','),
    TEST_TEMPORAL_CLI: temporal.cli,
    TEST_SASL_BROKER: `127.0.0.1:${saslPort}`,
  };
  return { environment, stop: () => Promise.all([temporal.stop(), kafka.stop()]) };
}

/** Those that `npm run test:servers` is keeping up, if it is. */
async function keptServers() {
  if (!existsSync(KEPT_FILE)) return undefined;
  const environment = JSON.parse(readFileSync(KEPT_FILE, 'utf8'));
  const answer = await fetch(environment.TEMPORAL_UI_URL).catch(() => undefined);
  return answer?.ok ? { environment } : undefined;
}

async function keepUp() {
  await fetchPrograms();
  const { environment, stop } = await startTestServers();
  mkdirSync(dirname(KEPT_FILE), { recursive: true });
  writeFileSync(KEPT_FILE, JSON.stringify(environment));
  console.log(`Test runs now use these servers, until Ctrl-C. The Temporal UI is at ${environment.TEMPORAL_UI_URL}`);
  await stopRequested();
  rmSync(KEPT_FILE, { force: true });
  await stop();
}

if (require.main === module) void keepUp();
module.exports = { keptServers, startTestServers };
