import { toBuffer, toBytes, type Bytes } from './bytes';

const LONE_SURROGATE = /(\p{Surrogate})/u;
const ENCODED_SURROGATE = /(\xed[\xa0-\xbf][\x80-\xbf])/;

export function isAscii(text: string): boolean {
  return Buffer.byteLength(text) === text.length;
}

/** UTF-8, with a lone surrogate written as its own code point (WTF-8), so that no two strings collide. */
export function encodeText(text: string): Bytes {
  if (isAscii(text)) return text;
  if (text.isWellFormed()) return toBytes(Buffer.from(text));
  return text
    .split(LONE_SURROGATE)
    .map((part, i) => (i % 2 === 0 ? encodeText(part) : encodeSurrogate(part.charCodeAt(0))))
    .join('');
}

export function decodeText(bytes: Bytes): string {
  if (isAscii(bytes)) return bytes;
  return bytes
    .split(ENCODED_SURROGATE)
    .map((part, i) => (i % 2 === 0 ? toBuffer(part).toString() : decodeSurrogate(part)))
    .join('');
}

function encodeSurrogate(unit: number): Bytes {
  return String.fromCharCode(0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f));
}

function decodeSurrogate(bytes: Bytes): string {
  return String.fromCharCode(0xd000 | ((bytes.charCodeAt(1) & 0x3f) << 6) | (bytes.charCodeAt(2) & 0x3f));
}
