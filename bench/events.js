const { randomUUID } = require('node:crypto');
const { sendRecords } = require('dogged');
const { z } = require('zod');

const Payment = z.object({
  id: z.string(),
  index: z.number().int(),
  type: z.string(),
  cents: z.number().int(),
  note: z.string(),
});

/** 200 bytes as JSON. */
function eventAt(index) {
  const event = { id: `event-${index}`, index, type: 'payment', cents: 1999, note: '' };
  return { ...event, note: 'x'.repeat(200 - JSON.stringify(event).length) };
}

async function topicOf(brokers, count) {
  const topic = `bench-${randomUUID()}`;
  function* records() {
    for (let index = 0; index < count; index++) yield { value: JSON.stringify(eventAt(index)) };
  }
  await sendRecords({ brokers }, topic, records(), { partitions: 4 });
  return topic;
}

module.exports = { Payment, eventAt, topicOf };
