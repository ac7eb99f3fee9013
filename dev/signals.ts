const REPEAT_MS = 1000;

/** Resolves at the first SIGINT, SIGTERM or SIGHUP. A later one ends the process at once. */
export function stopRequested(): Promise<void> {
  return new Promise((resolve) => {
    let firstAtMs: number | undefined;
    const onSignal = (): void => {
      // npm passes on a Ctrl-C that this process has also had from the terminal.
      if (Date.now() > (firstAtMs ??= Date.now()) + REPEAT_MS) process.exit(130);
      resolve();
    };
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, onSignal);
  });
}
