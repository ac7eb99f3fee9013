#!/usr/bin/env node
import { CommanderError } from 'commander';
import { EXIT, exitCodeOf } from './exit';
import { buildProgram } from './program';
import { complain } from './terminal';

/** A config file may hold connections of its own open, so the process is ended once its output has drained. */
function exit(code: number): void {
  process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
}

// The reader, such as `head`, has seen enough.
process.stdout.on('error', (error: NodeJS.ErrnoException) =>
  process.exit(error.code === 'EPIPE' ? EXIT.ok : EXIT.failed),
);

buildProgram()
  .parseAsync()
  .then(
    () => exit(Number(process.exitCode ?? EXIT.ok)),
    (error: unknown) => {
      if (error instanceof CommanderError) return exit(error.exitCode === 0 ? EXIT.ok : EXIT.usage);
      complain(`dogged: ${error instanceof Error ? error.message : String(error)}`);
      exit(exitCodeOf(error));
    },
  );
