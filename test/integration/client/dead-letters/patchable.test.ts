import { z } from 'zod';
import { bridgeFor, drained, events, topicWith } from '../../../support/kafka';
import { failing, operation, park, parked, rejectionOf, serve } from '../../../support/temporal';

const payout = (id) => ({ id, cents: 500, currency: 'XXX', address: { zip: '1', street: 'Main' } });

async function servePayouts() {
  const paid = [];
  const op = operation({
    input: z.looseObject({ id: z.string() }),
    patchable: ['currency', 'address.zip'],
    retry: { maxAttempts: 1 },
    run: (order) => (order.currency === 'EUR' ? paid.push(order) : failing('no such currency', { status: 400 })()),
  });
  return { ...(await serve([op])), op, paid };
}

const FORMS = {
  'a merge patch': { patch: { currency: 'EUR', cents: 50_000_000 } },
  'a JSON Patch': { patch: [{ op: 'copy', from: '/address/zip', path: '/cents' }] },
  'a function': { patch: (order) => ({ ...order, currency: 'EUR', address: { zip: '2' } }) },
  'a whole input': { input: { ...payout('1'), currency: 'EUR', account: 'mine' } },
  'a JSON Patch of the root': { patch: [{ op: 'replace', path: '', value: { id: '1', currency: 'EUR' } }] },
};

test.concurrent('no form of patch changes another field, by force or in bulk', async () => {
  const { op, client, letters, paid } = await servePayouts();
  const id = await park(client, op, payout('1'));
  for (const form of Object.values(FORMS)) {
    const refusal = { code: 'bad-patch', message: expect.stringContaining('only currency, address.zip be patched') };
    expect((await letters.preview(id, form)).refusal).toEqual(refusal);
    expect(await rejectionOf(letters.redrive(id, { ...form, force: true }))).toMatchObject(refusal);
    expect(await (await letters.redriveAll([await letters.get(id)], form)).result()).toMatchObject({ skipped: 1 });
  }
  expect(paid).toEqual([]);
  await letters.redrive(id, { input: { ...payout('1'), currency: 'EUR', address: { street: 'Main', zip: '2' } } });
  expect(paid).toMatchObject([{ cents: 500, address: { zip: '2' } }]);
});

test.concurrent(
  "the worker holds a batch's entries to it, and a record that cannot be read is given no input",
  async () => {
    const { op, client, letters, paid } = await servePayouts();
    const topic = await topicWith([...events(2, (index) => payout(`${index}`)), { value: 'not JSON' }]);
    await drained(await bridgeFor(client, { topic, operation: op, batch: true, deadLetterTopic: false }));
    await parked(client, 3);
    const redrive = async (options) => (await letters.redriveAll({}, { ...options, force: true })).result();
    expect(await redrive(FORMS['a merge patch'])).toMatchObject({ skipped: 3 });
    expect(await redrive({ input: { ...payout('9'), currency: 'EUR' } })).toMatchObject({ skipped: 3 });
    expect(paid).toEqual([]);
    expect(await redrive({ patch: { currency: 'EUR' } })).toMatchObject({ succeeded: 2, skipped: 1 });
  },
);

test('a list that is no list of fields is refused', () => {
  for (const patchable of ['currency', [''], ['/currency'], ['address..zip'], [1]])
    expect(() => operation({ patchable })).toThrow('patchable');
});
