import { CompositePayloadConverter, DefaultPayloadConverter, type Payload } from '@temporalio/common';

const UNREADABLE = 'unreadable';

export function isUnreadable(input: unknown): boolean {
  return (input as { $dogged?: unknown } | null | undefined)?.$dogged === UNREADABLE;
}

class ForgivingConverter extends CompositePayloadConverter {
  override fromPayload<T>(...args: [Payload]): T {
    try {
      return super.fromPayload(...args);
    } catch {
      return { $dogged: UNREADABLE } as T;
    }
  }
}

/**
 * Temporal loads this by path, in the workflow sandbox alone. With the stock converter, an argument that is not JSON
 * fails the workflow's first task for ever; with this one the run sees it, and parks it.
 */
export const payloadConverter = new ForgivingConverter(...new DefaultPayloadConverter().converters);
