import { sendRecords } from '../bridge/send';
import { InvalidInputError } from '../core/format/errors/public-errors';
import { valueAt } from '../core/operation/input/validate';
import { wholeNumber } from '../core/policy/check-settings';
import { type FileEvent, readEvents } from '../core/runtime/read-files';
import { type GlobalFlags, loadConfig } from './config';
import { counted, say } from './terminal';

export async function run(
  flags: GlobalFlags & { key?: string; partitions?: number },
  topic: string,
  file: string,
): Promise<void> {
  const keyOf = ({ value, line }: FileEvent, field: string): string => {
    const key = valueAt(value, field.split('.'));
    if (['string', 'number', 'bigint'].includes(typeof key)) return String(key);
    throw new InvalidInputError(`${file}, line ${line}, has no text or number in ${field} to use as its key`);
  };
  const partitions =
    flags.partitions === undefined ? undefined : wholeNumber('--partitions', flags.partitions, 1, 10_000);
  const records = readEvents(file).map((event) => ({ key: flags.key && keyOf(event, flags.key), value: event.text }));
  await sendRecords((await loadConfig(flags)).kafka, topic, records, { partitions });
  say(`Sent ${counted(records.length, 'record')} to ${topic}`);
}
