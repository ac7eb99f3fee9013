import { until } from 'dogged/testing';
import { listen } from './http';
import { dogged } from './processes';
import { DOOMED } from './times';

/** Starts the command again whenever it ends, as a supervisor would. */
export async function supervised(command, variables, isOver) {
  const calls = new Map();
  const REPORT_URL = await listen(
    ({ url }, response) => (calls.set(url.slice(1), (calls.get(url.slice(1)) ?? 0) + 1), response.end()),
  );
  const over = until(isOver, { timeoutMs: 400_000, everyMs: 500 }).then(() => 'over');
  for (;;) {
    const child = dogged([command, '--config', 'test/fixtures/poison.config.js'], {
      env: { ...variables, ...DOOMED, REPORT_URL },
    });
    if ((await Promise.race([child.ended, over])) === 'over') return child.end('SIGTERM').then(() => calls);
  }
}
