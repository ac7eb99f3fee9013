const REPEAT_MS = 1000;

/**
 * Resolves at the first SIGINT, SIGTERM or SIGHUP. A later one ends the process at once.
 *
 * @example
 * await stopRequested().then(worker.stop);
 */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    let firstAtMs: number | undefined;
    const onSignal = (): void => {
      // npm passes on a Ctrl-C that this process has also had from the terminal.
      firstAtMs ??= Date.now();
      if (Date.now() > firstAtMs + REPEAT_MS) process.exit(130);
      resolve();
    };
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, onSignal);
  });
}
