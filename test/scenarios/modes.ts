// The names of the ways to run, and the two that need no server. Each starts one event on its way.
import { retry } from 'dogged';
import { simulate } from 'dogged/testing';

export const ORDER = { id: 'e1', cents: 900 };

export const IN_PROCESS = ['retry', 'simulate'];
export const INLINE = ['inline', 'inline route', 'inline batch', 'inline runBatch'];
export const BATCHES = ['batch', 'runBatch', 'inline batch', 'inline runBatch', 'shared redrive'];
export const LISTS = ['runBatch', 'inline runBatch'];
export const REDRIVES = ['single redrive', 'shared redrive'];
export const KAFKA = ['inline route', ...BATCHES];

export const MODES_IN_PROCESS = {
  retry: {
    start({ op: { definition }, cancelling }) {
      const { run, recover, listeners, hints } = definition;
      const options = { ...definition.retry, recover, listeners, hints, signal: cancelling.signal };
      return retry((context) => run({ ...ORDER }, context), options).catch(() => undefined);
    },
  },
  simulate: {
    async start(cell) {
      cell.simulation = await simulate(cell.op, ORDER);
    },
  },
};
