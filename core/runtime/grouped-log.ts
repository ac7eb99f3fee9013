import { fieldOf } from '../policy/error-classes';
import type { Logger } from './log';

interface Line {
  level: keyof Logger;
  message: string;
  fields: object;
  count: number;
}

/** Holds lines back, and writes one for all that are alike: the first, with their `count`. */
export class GroupedLog implements Logger {
  private readonly lines = new Map<string, Line>();

  constructor(private readonly logger: Logger) {}

  readonly debug = (fields: object, message: string): void => this.add('debug', fields, message);
  readonly info = (fields: object, message: string): void => this.add('info', fields, message);
  readonly warn = (fields: object, message: string): void => this.add('warn', fields, message);
  readonly error = (fields: object, message: string): void => this.add('error', fields, message);

  flush(): void {
    for (const { level, message, fields, count } of this.lines.values())
      this.logger[level]({ ...fields, count }, message);
    this.lines.clear();
  }

  private add(level: keyof Logger, fields: object, message: string): void {
    const error = fieldOf(fields, 'error');
    // A handler's own line has no error, and is not Dogged's to drop.
    if (error === undefined && !message.startsWith('reconciled')) return this.logger[level](fields, message);
    const words = String(fieldOf(error, 'message'))
      .replaceAll(String(fieldOf(fields, 'key')), '')
      .replace(/[\w-]+/g, (word) => (/\d/.test(word) ? '' : word));
    const kind = [level, message, fieldOf(error, 'type'), fieldOf(error, 'status'), words].join('\n');
    const line = this.lines.get(kind);
    if (line) line.count++;
    else this.lines.set(kind, { level, message, fields, count: 1 });
  }
}
