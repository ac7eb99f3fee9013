import { type Listener, tell } from '../operation/listeners';
import type { Run } from './run';

export function hasListeners(run: Run): boolean {
  return Boolean(run.operation.definition.listeners?.length);
}

export async function tellListeners(
  run: Run,
  hook: keyof Listener,
  attempt: number,
  fields: object = {},
): Promise<void> {
  const { name, definition } = run.operation;
  if (!definition.listeners?.some((listener) => listener[hook])) return;
  // A listener changes nothing, so an input that cannot be had again must not fail the run either.
  const input = await (async () => run.input.takeEvenIfRefused())().catch(() => undefined);
  const event = { operation: name, key: run.identity().key, input, attempt, ...fields };
  await tell(definition.listeners, hook, event, run.logger);
}

export function logFields(run: Run, attempt: number): { operation: string; key: string; attempt: number } {
  return { operation: run.operation.name, key: run.identity().key, attempt };
}
