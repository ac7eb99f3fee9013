// One Temporal and one Kafka for the whole run. Each test has a task queue and topics of its own on them.
const { freePort, startKafka, startTemporal } = require('dogged/testing');

module.exports = async () => {
  const saslPort = await freePort();
  const starting = [
    startTemporal(),
    startKafka({
      listeners: { SASL: saslPort },
      properties: {
        'listener.security.protocol.map': 'PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL:SASL_PLAINTEXT',
        'listener.name.sasl.sasl.enabled.mechanisms': 'PLAIN',
        'listener.name.sasl.plain.sasl.jaas.config':
          'org.apache.kafka.common.security.plain.PlainLoginModule required user_shop="right-password";',
        'auto.create.topics.enable': 'false',
      },
    }),
  ];
  const [temporal, kafka] = (globalThis.doggedServers = await Promise.all(starting));
  for (const name of Object.keys(process.env)) if (/^(TEMPORAL_|DOGGED_RETRY_)/.test(name)) delete process.env[name];
  Object.assign(process.env, {
    TEMPORAL_ADDRESS: temporal.address,
    TEMPORAL_UI_URL: temporal.uiUrl,
    KAFKA_BROKERS: kafka.brokers.join(','),
    TEST_TEMPORAL_CLI: temporal.cli,
    TEST_SASL_BROKER: `127.0.0.1:${saslPort}`,
    DOGGED_LOG_LEVEL: process.env.DOGGED_LOG_LEVEL ?? 'silent',
  });
};
