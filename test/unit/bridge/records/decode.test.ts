import fc from 'fast-check';
import { z } from 'zod';
import { inputOf } from '../../../../bridge/records/decode';
import { positionKeyOf } from '../../../../bridge/records/kafka-record';

const seeded = { seed: 1, numRuns: 300 };
const place = { clusterId: 'c', groupId: 'g', topic: 't', partition: 0 };
const record = (value) => ({ value, offset: '0', key: null, timestamp: '1' });

test('the same offset in another cluster is another event', () => {
  expect(positionKeyOf(place, record(null))).not.toBe(positionKeyOf({ ...place, clusterId: 'other' }, record(null)));
});

describe('decoding', () => {
  const read = async (value) =>
    inputOf({
      route: { operation: { name: 'op', definition: { input: z.unknown() } } },
      message: record(value),
    }).peek();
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
