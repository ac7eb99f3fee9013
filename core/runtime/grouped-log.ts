import { fieldOf } from '../policy/error-classes';
import type { Logger } from './log';

const WORD_WITH_A_DIGIT = /(?<![\w-])[a-zA-Z_-]*\d[\w-]*/g;

interface Line {
  level: keyof Logger;
  message: string;
  fields: object;
  count: number;
}

/** Holds lines back, and writes one for all that are alike: the first, with their `count`. */
export class GroupedLog implements Logger {
  private readonly lines = new Map<string, Line>();

  private singlesLeft: number;

  /** After each `flush`, the first `singles` lines are written at once. */
  constructor(
    private readonly logger: Logger,
    private readonly singles = 0,
  ) {
    this.singlesLeft = singles;
  }

  readonly debug = (fields: object, message: string): void => this.add('debug', fields, message);
  readonly info = (fields: object, message: string): void => this.add('info', fields, message);
  readonly warn = (fields: object, message: string): void => this.add('warn', fields, message);
  readonly error = (fields: object, message: string): void => this.add('error', fields, message);

  flush(): void {
    for (const { level, message, fields, count } of this.lines.values())
      this.logger[level]({ ...fields, count }, message);
    this.lines.clear();

    this.singlesLeft = this.singles;
  }

  private add(level: keyof Logger, fields: object, message: string): void {
    const error = fieldOf(fields, 'error');
    // A handler's own line has no error, and is not Dogged's to drop.
    if (error === undefined && !message.startsWith('reconciled')) return this.logger[level](fields, message);

    if (this.singlesLeft-- > 0) return this.logger[level](fields, message);
    const words = String(fieldOf(error, 'message'))
      .replaceAll(String(fieldOf(fields, 'key')), '')
      .replace(WORD_WITH_A_DIGIT, '');
    const kind = `${level} ${message} ${fieldOf(fields, 'operation')} ${fieldOf(error, 'type')} ${fieldOf(error, 'status')} ${words}`;
    const line = this.lines.get(kind);
    if (line) line.count++;
    else this.lines.set(kind, { level, message, fields, count: 1 });
  }
}
