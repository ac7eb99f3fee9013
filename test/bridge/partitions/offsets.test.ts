import fc from 'fast-check';
import { z } from 'zod';
import { inputOf } from '../../../bridge/records/decode';
import { Handovers } from '../../../bridge/partitions/handovers';
import { Lane } from '../../../bridge/partitions/lane';
import { positionKeyOf } from '../../../bridge/records/record';

const seeded = { seed: 1, numRuns: 300 };
const place = { clusterId: 'c', groupId: 'g', topic: 't', partition: 0 };
const record = (value, offset = '0') => ({ value, offset, key: null, timestamp: '1' });

test('whatever order records finish in, the offset is that of the first unfinished one', () => {
  const steps = fc.array(fc.tuple(fc.constantFrom('fetch', 'take', 'take', 'finish', 'finish'), fc.nat(20)), {
    maxLength: 200,
    size: 'max',
  });
  fc.assert(
    fc.property(steps, (script) => {
      // Past 2^53, with the gaps that compaction leaves.
      let next = 2n ** 60n;
      const lane = new Lane(place, new Handovers(), 1000, String(next));
      const [open, running] = [[], []];
      for (const [step, pick] of script) {
        if (step === 'fetch') {
          const batch = Array.from({ length: pick % 4 }, () => record(null, String((next += BigInt(1 + (pick % 3))))));
          open.push(...batch);
          lane.add(batch, String(++next));
        } else if (step === 'take') {
          running.push(...[lane.take()].filter(Boolean));
        } else if (running.length > 0) {
          const [message] = running.splice(pick % running.length, 1);
          open.splice(open.indexOf(message), 1);
          lane.finish(message);
        }
        expect(lane.doneUpTo).toBe(open[0]?.offset ?? String(next));
      }
    }),
    seeded,
  );
});

test("a commit's metadata fits the broker's limit, and forgets no blocked key that its offset has passed", () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(150), fc.nat(200)), { maxLength: 300, size: 'max' }), (blocks) => {
      const handovers = new Handovers();
      const runs = blocks.map(([tag, length], offset) => ({
        tag: `tag-${tag}`,
        offset,
        id: `${offset}/${'é'.repeat(length / 2)}`,
      }));
      for (const { tag, offset, id } of runs) handovers.block(tag, BigInt(offset), id);
      const { offset, metadata } = handovers.commitFor(String(runs.length));
      expect(Buffer.byteLength(metadata ?? '')).toBeLessThanOrEqual(4096);
      const passed = new Map(runs.slice(0, Number(offset)).map(({ tag, id }) => [tag, id]));
      const heir = new Handovers(metadata);
      expect([...passed.keys()].map((tag) => heir.lastRunOf(tag))).toEqual([...passed.values()]);
    }),
    { ...seeded, numRuns: 100 },
  );
});

test('commit metadata of format 1 is read, and that of other programs or a newer format is told apart', () => {
  const heir = new Handovers('{"dogged":1,"until":"12","begun":"20","blocked":{"tag":"charge/7"}}');
  expect(['11', '12'].map((offset) => heir.workflows.inheritedFor(offset))).toEqual([true, false]);
  expect(['19', '20'].map((offset) => heir.attempts.inheritedFor(offset))).toEqual([true, false]);
  expect(heir.lastRunOf('tag')).toBe('charge/7');
  expect(new Handovers('AgAAAYx').blockedKeys).toBe(0);
  expect(() => new Handovers('{"dogged":2}')).toThrow('from a newer Dogged');
});

test('the same offset in another cluster is another event', () => {
  expect(positionKeyOf(place, record(null))).not.toBe(positionKeyOf({ ...place, clusterId: 'other' }, record(null)));
});

describe('decoding', () => {
  const read = async (value) =>
    inputOf({ operation: { name: 'op', definition: { input: z.unknown() } } }, place, record(value)).peek();
  const utf16 = (text) => Buffer.from(`\ufeff${text}`, 'utf16le');

  test('JSON reads the same in each encoding, and no integer is rounded', () => {
    const encodings = fc.constantFrom(
      Buffer.from,
      (text) => Buffer.from(`\ufeff${text}`),
      utf16,
      (text) => utf16(text).swap16(),
    );
    return fc.assert(
      fc.asyncProperty(
        fc.string({ unit: 'grapheme' }),
        fc.bigInt({ min: -(2n ** 64n), max: 2n ** 64n }),
        encodings,
        async (text, number, encode) => {
          const input = await read(encode(`{"text":${JSON.stringify(`${text}:${number}`)},"number": ${number}}`));
          expect([input.text, BigInt(input.number)]).toEqual([`${text}:${number}`, number]);
        },
      ),
      seeded,
    );
  });

  test('any bytes inside a string are read exactly or refused as input', () =>
    fc.assert(
      fc.asyncProperty(fc.uint8Array({ min: 0x5d, maxLength: 4 }), async (bytes) => {
        const got = await read(Buffer.concat([Buffer.from('"x'), bytes, Buffer.from('"')])).catch((error) => error);
        if (typeof got === 'string') expect([...Buffer.from(got.slice(1))]).toEqual([...bytes]);
        else expect(got).toMatchObject({ name: 'InvalidInputError', message: expect.stringContaining('not UTF-8') });
      }),
      seeded,
    ));
});
