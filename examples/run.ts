import { stopRequested } from 'dogged/testing';

/** Keeps what was started, to stop it in the opposite order. */
export type Keep = <Part extends { stop(): Promise<unknown> }>(part: Part) => Part;

/** Runs an example, stays up until Ctrl-C unless it was given `--once`, and stops all that it started. */
export function runExample(
  example: (keep: Keep) => Promise<void>,
  { once = process.argv.includes('--once') } = {},
): void {
  // The examples tell their own story. DOGGED_LOG_LEVEL=info shows Dogged's log beside it.
  process.env.DOGGED_LOG_LEVEL ||= 'silent';
  const parts: { stop(): Promise<unknown> }[] = [];
  const stopping = stopRequested();
  const run = async (): Promise<void> => {
    await example((part) => (parts.push(part), part));
    if (once) return;
    console.log('\nCtrl-C stops everything.');
    await stopping;
  };
  void Promise.race([run(), stopping])
    .catch((error: Error) => {
      console.error(error.message);
      process.exitCode = 1;
    })
    .then(async () => {
      for (let part = parts.pop(); part; part = parts.pop()) await part.stop();
      process.exit();
    });
}
