import type { ByteSink } from './byte-sink';
import type { Cursor } from './cursor';
import { Malformed } from './errors';

// Java's writeUTF: a u16 count of bytes, then each UTF-16 unit by itself in the manner of UTF-8.

export const MAX_UTF_BYTES = 0xffff;

export function readUtf(cursor: Cursor): string {
  const bytes = cursor.take(cursor.intBE(2) & 0xffff);
  let text = '';
  for (let at = 0; at < bytes.length;) {
    const lead = bytes.readUInt8(at++);
    const following = lead < 0x80 ? 0 : lead < 0xe0 ? 1 : 2;
    let unit = following === 0 ? lead : lead & 0x1f;
    for (const end = at + following; at < end; at++) {
      const byte = bytes[at] ?? 0;
      if (byte >> 6 !== 2) throw new Malformed('has text in it that is not UTF-8');
      unit = (unit << 6) | (byte & 0x3f);
    }
    text += String.fromCharCode(unit);
  }
  return text;
}

/** Takes only ASCII, as `asciiJson` gives it. */
export function writeUtf(sink: ByteSink, ascii: string): void {
  sink.intBE((ascii.length << 16) >> 16, 2).append(Buffer.from(ascii, 'latin1'));
}

export function asciiJson(value: unknown): string {
  return JSON.stringify(value).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
