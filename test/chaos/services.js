const { fork } = require('node:child_process');
const { once } = require('node:events');
const { setTimeout: delay } = require('node:timers/promises');

/** Longer than the attempt's timeout and than Temporal's heartbeat timeout. */
const FREEZE_MS = 13_000;

/** A worker or a bridge in a process of its own. `onDeath` is told if it ends unasked. */
function service(settings, onDeath) {
  let child;
  const kill = async () => {
    await Promise.all([once(child.removeAllListeners('exit'), 'exit'), child.kill('SIGKILL')]);
  };
  return {
    kill,
    stop: kill,
    async restart() {
      child = fork(require.resolve('./service.js'), [JSON.stringify(settings)], { execArgv: [] });
      child.on('exit', (code, signal) => onDeath(`a ${settings.role} ended unasked, with ${signal ?? `code ${code}`}`));
      await once(child, 'message');
    },
    async freeze() {
      child.kill('SIGSTOP');
      await delay(FREEZE_MS);
      child.kill('SIGCONT');
    },
  };
}

module.exports = { service };
