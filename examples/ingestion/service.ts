// Events come from Kafka or over HTTP. Either way an outage is retried three times, after 1, 15 and 225 s.
import { type ConnectOptions, defineOperation, type DoggedClient, isTransient, startBridge, startWorker } from 'dogged';
import { durableRoute } from 'dogged/http';
import express from 'express';
import { listen, type Listening } from '../listen';
import { AnalyticsEvent, type Store } from './store';

const retry = { maxAttempts: 4, delay: '1s', multiplier: 15 };

export async function startIngestion(
  store: Store,
  temporal: Pick<ConnectOptions, 'address' | 'taskQueue' | 'logger'>,
  { brokers, topic }: { brokers: string[]; topic: string },
): Promise<Listening & { client: DoggedClient }> {
  const saveEvent = defineOperation({
    name: 'save-event',
    input: AnalyticsEvent,
    key: (event) => event.eventId,
    retry: { ...retry, retryIf: isTransient },
    runBatch: (items) => store.save(items.map(({ input }) => input)),
  });
  const postEvent = durableRoute({ name: 'post-event', body: AnalyticsEvent, retry }, (request, reply) => {
    store.save([request.body]);
    reply.status(201).send({ saved: request.body.eventId });
  });

  const worker = await startWorker({ ...temporal, operations: [saveEvent, postEvent] });
  const { client } = worker;
  const bridge = await startBridge({
    client,
    kafka: { brokers },
    groupId: `${topic}-store`,
    routes: [{ topic, operation: saveEvent, inline: 1, batch: { size: 500 } }],
  });
  const app = express().use(express.json());
  app.post('/events', postEvent.handler(client));
  app.get(postEvent.pollPath, postEvent.poll(client));
  const api = await listen(app);
  return { url: api.url, client, stop: () => api.stop().then(bridge.stop).then(worker.stop) };
}
