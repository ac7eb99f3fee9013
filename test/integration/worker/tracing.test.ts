import { trace } from '@opentelemetry/api';
import { until } from 'dogged/testing';
import { bridgeFor, topicWith, withProducer } from '../../support/kafka';
import { failing, operation, serve } from '../../support/temporal';
import { jsonOf, listen } from '../../support/http';
import { runExample } from '../../support/manual';
import { atEnd } from '../../support/cleanup';

test("with the manual's example, a record's traceparent reaches its attempts, and the collector its spans", async () => {
  const spans = [];
  process.env.OTEL_EXPORTER_OTLP_ENDPOINT = await listen(async (request, response) => {
    const { resourceSpans } = await jsonOf(request);
    spans.push(...resourceSpans.flatMap(({ scopeSpans }) => scopeSpans).flatMap((scope) => scope.spans));
    response.end('{}');
  });
  const { provider, tracing } = runExample('docs/production.md', 'OpenTelemetryPlugin');
  atEnd(() => provider.shutdown());
  const traceIds = [];
  const op = operation({ run: () => traceIds.push(trace.getActiveSpan()?.spanContext().traceId) > 1 || failing()() });
  const { worker } = await serve([op], { plugins: [tracing] });
  const [topic, traceId] = [await topicWith([]), 'ab'.repeat(16)];
  const headers = { traceparent: `00-${traceId}-${'cd'.repeat(8)}-01` };
  await withProducer((producer) => producer.send({ topic, messages: [{ value: '{"id":"1"}', headers }] }));
  await bridgeFor(worker.client, { topic, operation: op, inline: 1 });
  await until(() => traceIds.length === 2);
  expect(traceIds).toEqual([traceId, traceId]);
  const spanOf = (kind) => spans.find(({ name }) => name === `${kind}:${op.name}`);
  await until(() => provider.forceFlush().then(() => spanOf('RunWorkflow')));
  expect(spanOf('RunWorkflow')).toMatchObject({ traceId, parentSpanId: spanOf('StartWorkflow').spanId });
});
