import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { pipeline } from 'node:stream';
import { sendRecords } from 'dogged';
import { until } from 'dogged/testing';
import { stopAtEnd } from '../../../support/cleanup';
import { bridgeFor, drained, events, kafka, topicWith } from '../../../support/kafka';
import { operation, serve } from '../../../support/temporal';

const done = [];
const op = operation({ run: ({ id }) => void done.push(id) });
let app;

beforeAll(async () => {
  app = await serve([op]);
});

/** Puts a relay between a bridge and the broker, and shows the open sockets at each end. */
async function relayed() {
  const [bridgeEnds, brokerEnds] = [new Set(), new Set()];
  const track = (sockets, socket) => sockets.add(socket.once('close', () => sockets.delete(socket)));
  const [host, port] = kafka.brokers[0].split(':');
  const relay = createServer((socket) => {
    track(brokerEnds, socket);
    pipeline(socket, connect({ host, port }), socket, () => undefined);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  stopAtEnd({ stop: async () => void relay.close() });
  const socketFactory = ({ onConnect }) => {
    const socket = connect({ host: '127.0.0.1', port: relay.address().port }, onConnect);
    track(bridgeEnds, socket);
    return socket;
  };
  return { config: { ...kafka, socketFactory }, bridgeEnds, brokerEnds };
}

test.each([
  ['closed', (socket) => socket.destroy()],
  ['reset', (socket) => socket.resetAndDestroy()],
])('after every connection is %s, the bridge goes on, and stop() leaves no socket open', async (how, close) => {
  const { config, bridgeEnds, brokerEnds } = await relayed();
  const topic = await topicWith(events(1));
  const bridge = await bridgeFor(app.client, { topic, operation: op, inline: 1 }, { kafka: config });
  await drained(bridge);
  const closings = [...bridgeEnds].map((socket) => new Promise((resolve) => socket.once('close', resolve)));
  for (const socket of brokerEnds) close(socket);
  await Promise.all(closings);

  // Several questions at once all find the connection gone.
  const lags = await Promise.all([bridge.lag(), bridge.lag(), bridge.lag()]);
  expect(lags.flat().map(({ lag }) => lag)).toEqual([0, 0, 0]);
  await sendRecords(kafka, topic, [{ value: JSON.stringify({ id: `after ${how}` }) }]);
  await until(() => done.includes(`after ${how}`));

  await bridge.stop();
  expect([...bridgeEnds].filter((socket) => !socket.destroyed).length).toBe(0);
});
