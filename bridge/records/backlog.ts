import { recordError } from '../../core/format/errors/error-record';
import { noProgress, rejection } from '../../core/format/progress';
import type { ErrorRecord, Failure } from '../../core/format/stored/run';
import { putInDoubt } from '../../core/life/calls';
import { headerPairs } from '../../core/operation/context';
import type { Message } from '../kafka/cluster';

/** A dead-letter topic has the first form, and one that `@RetryableTopic` feeds has the second. */
function spring(name: string): string[] {
  return [`kafka_dlt-${name}`, `kafka_${name}`];
}

/** Why Spring Kafka or Kafka Connect gave up on this record, from the headers that it wrote. */
function importedError(message: Message): ErrorRecord {
  const pairs = headerPairs(message);
  const last = (...names: string[]): string | undefined =>
    pairs.findLast(([name, value]) => value && names.includes(name))?.[1]?.toString();
  // Spring wraps what a listener threw, and names the real error as the cause.
  const name =
    last(...spring('exception-cause-fqcn')) ??
    last(...spring('exception-fqcn'), '__connect.errors.exception.class.name');
  const text = last(...spring('exception-message'), '__connect.errors.exception.message');
  return recordError(
    Object.assign(new Error(text ?? 'the record gives no reason for its failure'), { name: name ?? 'ImportedError' }),
  );
}

/** The other system may have acted on it, at any time before it wrote the record. */
export function importedFailure(message: Message): Failure {
  const progress = noProgress();
  const writtenMs = Math.min(Number(message.timestamp), Date.now());
  putInDoubt(progress, writtenMs, writtenMs);
  return rejection('imported', importedError(message), progress);
}
