import pino from 'pino';
import pretty from 'pino-pretty';

type LogMethod = (fields: object, message: string) => void;

/**
 * The part of pino that Dogged uses. Any logger with these four methods fits.
 *
 * @example
 * await connect({ logger: console });
 */
export interface Logger {
  debug: LogMethod;
  info: LogMethod;
  warn: LogMethod;
  error: LogMethod;
}

/** Logs with the operation, key and attempt attached. Takes a message, or fields and a message. */
export type AttemptLog = Record<keyof Logger, (fieldsOrMessage: object | string, message?: string) => void>;

const ignore = (): void => undefined;
export const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

let shared: Logger | undefined;

/** JSON lines on standard error, or readable ones on a terminal. `DOGGED_LOG_LEVEL` sets the level. */
export function defaultLogger(): Logger {
  shared ??= pino(
    { level: process.env.DOGGED_LOG_LEVEL || 'info', base: undefined },
    process.stderr.isTTY
      ? pretty({ destination: 2, sync: true, singleLine: true, errorLikeObjectKeys: [], translateTime: 'SYS:HH:MM:ss' })
      : pino.destination({ dest: 2, sync: true }),
  );
  return shared;
}

export function withFields(logger: Logger, fields: object): AttemptLog {
  const at =
    (level: keyof Logger): AttemptLog['info'] =>
    (first, message = '') =>
      typeof first === 'string' ? logger[level](fields, first) : logger[level]({ ...fields, ...first }, message);
  return { debug: at('debug'), info: at('info'), warn: at('warn'), error: at('error') };
}
