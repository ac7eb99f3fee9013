import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';

export interface ServiceSettings {
  role: 'worker' | 'bridge' | 'relay' | 'webhooks';
  postgresUrl?: string;
  webhookPort?: number;
  name: string;
  address: string;
  brokers: string[];
  bankUrl: string;
  ordered?: boolean;
  form?: 'batch' | 'checkout' | 'routes';
  commitEarly?: boolean;
  fastStart?: boolean;
  /** In place of service.ts, from the checkout's root. */
  script?: string;
  env?: object;
}

export type Service = ReturnType<typeof service>;

/** Longer than the attempt's timeout and than Temporal's heartbeat timeout. */
const FREEZE_MS = 13_000;
const ROOT = join(__dirname, '..', '..');
const EXITS_WITHIN_MS = 90_000;

/** A worker or a bridge in a process of its own. `fail` is told if it ends unasked, or will not end. */
export function service(settings: ServiceSettings, fail: (why: string) => void) {
  let child: ChildProcess;
  const exited = () => once(child.removeAllListeners('exit'), 'exit');
  const self = {
    kill: async () => void (await Promise.all([exited(), child.kill('SIGKILL')])),
    async stop() {
      const timer = setTimeout(fail, EXITS_WITHIN_MS, `a ${settings.role} did not exit after stop()`);
      const [[code]] = await Promise.all([exited(), child.send('stop')]);
      clearTimeout(timer);
      if (code !== 0) fail(`a ${settings.role} exited with code ${code} after stop()`);
    },
    async restart() {
      const env = { ...process.env, ...settings.env, SERVICE: JSON.stringify(settings) };

      child = fork('node_modules/.bin/jiti', [join(ROOT, settings.script ?? 'test/chaos/service.ts')], { env });
      child.on('exit', (code, signal) => fail(`a ${settings.role} ended unasked, with ${signal ?? `code ${code}`}`));
      await once(child, 'message');
    },
    async freeze() {
      child.kill('SIGSTOP');
      await delay(FREEZE_MS);
      child.kill('SIGCONT');
    },
  };
  return self;
}
