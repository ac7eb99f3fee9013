import { defineSignal, setDefaultSignalHandler, setHandler } from '@temporalio/workflow';

export type SignalHandlers = Record<string, (given: unknown) => void | Promise<void>>;

/**
 * Signals that came before the workflow's first task are handled in the order that they came, where `setHandler` alone
 * would take them name by name. Any other signal must have its handler by now.
 */
export function onSignals(handlers: SignalHandlers): void {
  const byName = new Map(Object.entries(handlers));
  setDefaultSignalHandler((name, given) => byName.get(name)?.(given));
  setDefaultSignalHandler(undefined);
  for (const [name, handle] of byName) setHandler(defineSignal<[unknown]>(name), handle);
}
