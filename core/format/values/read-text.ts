import { InvalidInputError } from '../errors/public-errors';

const UTF_8 = new TextDecoder('utf-8', { fatal: true });
const UTF_16LE = new TextDecoder('utf-16le', { fatal: true });
const UTF_16BE = new TextDecoder('utf-16be', { fatal: true });

/** UTF-16 begins with its mark or, from Java and .NET producers, with an ASCII character and its zero. */
function decoderFor(bytes: Uint8Array): typeof UTF_8 {
  if (bytes[0] === 0xff || bytes[1] === 0) return UTF_16LE;
  if (bytes[0] === 0xfe || bytes[0] === 0) return UTF_16BE;
  return UTF_8;
}

/** UTF-8 or UTF-16 as text. Other bytes are refused, never replaced. */
export function readText(bytes: Uint8Array, name: string): string {
  const decoder = decoderFor(bytes);
  try {
    return decoder.decode(bytes);
  } catch {
    const [before = ''] = new TextDecoder(decoder.encoding).decode(bytes).split('\ufffd', 1);
    const line = before.split(/\r\n?|\n/).length;
    throw new InvalidInputError(`${name}, line ${line}, is not UTF-8 or UTF-16 text; write it as UTF-8`);
  }
}
