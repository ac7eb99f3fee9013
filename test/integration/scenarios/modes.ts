// The ways to run on servers. Each starts one event on its way, and does not wait for it.
import { ORDER } from '../../scenarios/modes';
import { bridgeFor, events, topicWith } from '../../support/kafka';

const throughKafka = (route) => async (cell) => {
  const topic = await topicWith(events(1, () => ORDER));
  cell.bridge = await bridgeFor(cell.client, { topic, operation: cell.op, deadLetterTopic: false, ...route });
};
const batch = { size: 1 };
const started = (options) => (cell) => cell.client.start(cell.op, ORDER, options);
const bulkRedrive = (cell) =>
  cell.letter().then((letter) => cell.letters.redriveAll([letter], { include: ['recovered'] }));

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
};
