import { crc32 } from 'node:zlib';
import { detectEncoding, type TextEncoding } from '../encoding';
import { refuseForeignFormat } from '../formats';
import { BLOCK_BYTES, Content } from '../input/content';
import { placeOf, Refusal } from '../refusal';
import {
  emptyReader,
  type TextLayout,
  type FilePosition,
  type ReadContext,
  type FileReader,
} from '../values/row-reader';
import { findCsvLayout } from './csv-layout';
import { csvSyntax } from './csv-syntax';
import { frameLines } from './framing';
import { jsonSyntax } from './json-syntax';
import { TextReader } from './text-reader';

const LONGEST_MARK = 4;

/** Looks at the start of a text file, for its encoding and layout, and opens it at `reading.from`. */
export async function openText(reading: ReadContext, format: 'csv' | 'json' | undefined): Promise<FileReader> {
  const { file, settings, from } = reading;
  const known = (from ?? reading.to)?.layout;
  const headBytes = known ? LONGEST_MARK + (known.format === 'csv' ? known.header[1] * 2 : 0) : BLOCK_BYTES;
  const content = new Content(file, 0, headBytes);
  const head = await content.read(headBytes);
  refuseForeignFormat(head);
  const encoding = detectEncoding(head, settings.encoding, () =>
    settings.warn(
      `${placeOf(file.path)} is not UTF-8, and is read as Windows-1252. Set encoding to confirm or correct that.`,
    ),
  );
  const text = head.subarray(encoding.markBytes);

  const layout = known ?? findLayout(text, encoding, format, reading, head.length < headBytes);
  if (layout === undefined) {
    if (head.length === headBytes) {
      const problem = `no header or row ends within the limit of ${BLOCK_BYTES} bytes from the start.`;
      throw new Refusal(`${problem} Check the format, and look for a quote that is never closed.`, 'LIMIT_EXCEEDED');
    }
    const problem = `${placeOf(file.path)}: the file ends without the rest of its gzip data`;
    return emptyReader(content.ending === 'cut' ? { problem, lastLine: false } : undefined);
  }
  const positionAfter = (units: number): FilePosition => {
    const passed = head.subarray(0, encoding.markBytes + units * encoding.unitBytes);
    const line = frameLines(encoding.unitsOf(text).subarray(0, units), 1).rest.line;
    return { layout, bytes: passed.length, checksum: crc32(passed), line };
  };
  if (layout.format !== 'csv') {
    return new TextReader(reading, encoding, jsonSyntax(reading, layout.format), from ?? positionAfter(0));
  }
  const syntax = csvSyntax(reading, layout, encoding, text);
  return new TextReader(reading, encoding, syntax, from ?? positionAfter(layout.header[1]));
}

/** Gives `undefined` while the file has nothing to go by. */
function findLayout(
  text: Buffer,
  encoding: TextEncoding,
  format: 'csv' | 'json' | undefined,
  reading: ReadContext,
  isAll: boolean,
): TextLayout | undefined {
  const first = encoding.unitsOf(text).find((unit) => unit > 0x20);
  if (first === undefined) return undefined;
  const opening = String.fromCharCode(first);
  if (format === 'json' || (format === undefined && '[{'.includes(opening))) {
    return { format: opening === '[' ? 'json-array' : 'json-lines' };
  }
  return findCsvLayout(text, encoding, reading, isAll);
}
