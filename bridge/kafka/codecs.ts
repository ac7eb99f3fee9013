import { decompress as unzstd } from 'fzstd';
import { CompressionCodecs, CompressionTypes } from 'kafkajs';
import { compressFrame, decompressFrame } from 'lz4-napi';
import { compress as snappy, uncompress as unsnappy } from 'snappyjs';

interface Codec {
  compress(encoder: { buffer: Buffer }): Promise<Buffer>;
  decompress(bytes: Buffer): Promise<Buffer>;
}

const XERIAL_MAGIC = Buffer.from('\x82SNAPPY\0', 'latin1');
const XERIAL_HEADER_BYTES = 16;

/** Java's producer writes a header and then blocks with their lengths; librdkafka writes one bare block. */
function unsnappyAnyFraming(bytes: Buffer): Buffer {
  if (!bytes.subarray(0, XERIAL_MAGIC.length).equals(XERIAL_MAGIC)) return unsnappy(bytes);
  const blocks: Buffer[] = [];
  for (let at = XERIAL_HEADER_BYTES; at < bytes.length;) {
    const end = at + 4 + bytes.readUInt32BE(at);
    blocks.push(unsnappy(bytes.subarray(at + 4, end)));
    at = end;
  }
  return Buffer.concat(blocks);
}

const CODECS: [CompressionTypes.Snappy | CompressionTypes.LZ4 | CompressionTypes.ZSTD, Codec][] = [
  [
    CompressionTypes.Snappy,
    { compress: async ({ buffer }) => snappy(buffer), decompress: async (bytes) => unsnappyAnyFraming(bytes) },
  ],
  [CompressionTypes.LZ4, { compress: ({ buffer }) => compressFrame(buffer), decompress: decompressFrame }],
  [
    CompressionTypes.ZSTD,
    {
      compress: () => Promise.reject(new Error("Dogged's zstd codec only reads; register your own to write zstd")),
      decompress: async (bytes) => Buffer.from(unzstd(bytes)),
    },
  ],
];

/** kafkajs has one table of codecs for the process, so one that the application has registered stays. */
export function registerCodecs(): void {
  for (const [type, codec] of CODECS) {
    try {
      CompressionCodecs[type]();
    } catch {
      CompressionCodecs[type] = () => codec;
    }
  }
}
