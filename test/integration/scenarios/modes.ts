// The ways to run. Each starts one event on its way, and does not wait for it.
import { retry } from 'dogged';
import { simulate } from 'dogged/testing';
import { bridgeFor, events, topicWith } from '../../support/kafka';

export const ORDER = { id: 'e1', cents: 900 };

export const IN_PROCESS = ['retry', 'simulate'];
export const INLINE = ['inline', 'inline route', 'inline batch', 'inline runBatch'];
export const BATCHES = ['batch', 'runBatch', 'inline batch', 'inline runBatch', 'shared redrive'];
export const LISTS = ['runBatch', 'inline runBatch'];
export const REDRIVES = ['single redrive', 'shared redrive'];
export const KAFKA = ['inline route', ...BATCHES];

const throughKafka = (route) => async (cell) => {
  const topic = await topicWith(events(1, () => ORDER));
  cell.bridge = await bridgeFor(cell.client, { topic, operation: cell.op, deadLetterTopic: false, ...route });
};
const batch = { size: 1 };
const started = (options) => (cell) => cell.client.start(cell.op, ORDER, options);
const bulkRedrive = (cell) => cell.letter().then((letter) => cell.letters.redriveAll([letter]));

/** `park` comes first, with a `run` that refuses whatever the row says. */
export const MODES = {
  workflow: { start: started() },
  fastStart: { start: started(), fields: { fastStart: true } },
  inline: { start: started({ inline: 9 }) },
  'inline route': { start: throughKafka({ inline: 9 }) },
  batch: { start: throughKafka({ batch }) },
  'inline batch': { start: throughKafka({ batch, inline: 1 }) },
  runBatch: { start: throughKafka({ batch }), asList: true },
  'inline runBatch': { start: throughKafka({ batch, inline: 2 }), asList: true },
  'single redrive': { park: started(), start: bulkRedrive },
  'shared redrive': { park: throughKafka({ batch }), start: bulkRedrive },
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
