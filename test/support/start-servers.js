// One Temporal and one Kafka for the whole run. Each test has a task queue and topics of its own on them.
const { fetchPrograms } = require('./programs');
const { keptServers, startTestServers } = require('./servers');
const { PATIENT } = require('./times');

module.exports = async () => {
  await fetchPrograms();
  // Memory is plentiful and CPU is not, so Temporal collects its garbage less often.
  process.env.GOGC = '400';
  const { environment, stop } = (await keptServers()) ?? (await startTestServers());
  globalThis.stopTestServers = stop;
  for (const name of Object.keys(process.env)) if (/^(TEMPORAL_|DOGGED_RETRY_)/.test(name)) delete process.env[name];
  Object.assign(process.env, environment, PATIENT, { DOGGED_LOG_LEVEL: process.env.DOGGED_LOG_LEVEL ?? 'silent' });
};
