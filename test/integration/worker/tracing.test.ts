import { trace } from '@opentelemetry/api';
import { Resource } from '@opentelemetry/resources';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';
import { OpenTelemetryPlugin } from '@temporalio/interceptors-opentelemetry';
import { until } from 'dogged/testing';
import { bridgeFor, topicWith, withProducer } from '../../support/kafka';
import { failing, operation, serve } from '../../support/temporal';

test("a record's traceparent reaches its inline attempt and the one in its workflow", async () => {
  const spanProcessor = new SimpleSpanProcessor(new InMemorySpanExporter());
  new NodeTracerProvider({ spanProcessors: [spanProcessor] }).register();
  const traceIds = [];
  const op = operation({ run: () => traceIds.push(trace.getActiveSpan()?.spanContext().traceId) > 1 || failing()() });
  const { worker } = await serve([op], {
    plugins: [new OpenTelemetryPlugin({ resource: new Resource({}), spanProcessor })],
  });
  const [topic, traceId] = [await topicWith([]), 'ab'.repeat(16)];
  const headers = { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` };
  await withProducer((producer) => producer.send({ topic, messages: [{ value: '{"id":"1"}', headers }] }));
  await bridgeFor(worker.client, { topic, operation: op, inline: 1 });
  await until(() => traceIds.length === 2);
  expect(traceIds).toEqual([traceId, traceId]);
});
