import { readEvents } from 'dogged';
import { scratchFile } from '../../../support/processes';

describe('a file of events', () => {
  const lines = '{"id":"zoë"}\n{"id":"b","n":9007199254740993}\n';
  const utf16 = (text) => Buffer.from(text, 'utf16le');

  test.each([
    ['a byte-order mark', `\ufeff${lines}`],
    ['CRLF and blank lines', `\r\n${lines.replaceAll('\n', '\r\n  \r\n')}`],
    ['UTF-16LE', utf16(`\ufeff${lines}`)],
    ['UTF-16BE with no mark', utf16(lines).swap16()],
    ['an indented array', `[\n  ${lines.trim().replace('\n', ',\n  ')}\n]`],
  ])('reads the same with %s', (_form, content) => {
    expect(readEvents(scratchFile('events', content)).map(({ value }) => value)).toEqual([
      { id: 'zoë' },
      { id: 'b', n: 9007199254740993n },
    ]);
  });

  test.each([
    ['cut-off JSON', `${lines}\n{"id":\n{"id":"c"}`, 'line 4, is not valid JSON'],
    ['Latin-1', Buffer.from(`{}\n${lines}`, 'latin1'), 'line 2, is not UTF-8'],
    ['a comma too many', '[{},\n{},\n]', 'line 3, has a comma'],
    ['deep nesting', `{}\n${'['.repeat(100)}${']'.repeat(100)}`, 'line 2, is nested deeper'],
  ])('names the line of %s', (_form, content, message) => {
    expect(() => readEvents(scratchFile('events', content))).toThrow(message);
  });
});
