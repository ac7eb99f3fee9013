import type * as Api from '@opentelemetry/api';
import type { Message } from '../kafka/cluster';
import { headerPairs } from '../../core/operation/context';

function loadApi(): typeof Api | undefined {
  try {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an optional dependency
    return require('@opentelemetry/api') as typeof Api;
  } catch {
    return undefined;
  }
}

const api = loadApi();

/** Runs the work inside the record's trace, where an inline attempt and Temporal's interceptors both find it. */
export function inTraceOf<T>(message: Message, work: () => T): T {
  if (!api || !message.headers?.traceparent) return work();
  const carrier = Object.fromEntries(headerPairs(message).map(([name, value]) => [name, value?.toString()]));
  return api.context.with(api.propagation.extract(api.ROOT_CONTEXT, carrier), work);
}
