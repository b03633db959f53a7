import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { show } from '@statekeep/core/for-packages';
import { Refusal } from './refusal';

/** Bytes, or the 16-bit units of UTF-16. In either, the characters that give a file its structure are their ASCII codes. */
export type Units = Uint8Array | Uint16Array;

export interface TextEncoding {
  readonly unitBytes: 1 | 2;
  /** The length of the byte-order mark. */
  readonly markBytes: number;
  unitsOf(bytes: Buffer): Units;
  /** Gives a function that decodes a range of units. A row is decoded by itself, so that a fault has a line. */
  decoderOf(bytes: Buffer): (start: number, end: number) => string;
}

export function isSupportedEncoding(label: unknown): boolean {
  try {
    // In the multi-byte code pages a backslash or a bar can be half of a character.
    return typeof label === 'string' && /^(utf-|windows-|iso-8859-|koi8-|macintosh|ibm866)/.test(nameOf(label));
  } catch {
    return false;
  }
}

function nameOf(label: string): string {
  return new TextDecoder(label).encoding;
}

/** A byte-order mark wins over the declared encoding. `onGuess` is called when a row is taken for Windows-1252. */
export function detectEncoding(head: Buffer, declared: string | undefined, onGuess: () => void): TextEncoding {
  const start = head.toString('hex', 0, 3);
  if (start === 'efbbbf') return utf8(3);
  if (start.startsWith('fffe')) return utf16('utf-16le', 2);
  if (start.startsWith('feff')) return utf16('utf-16be', 2);
  if (declared !== undefined) {
    const name = nameOf(declared);
    if (name === 'utf-8') return utf8(0);
    return name.startsWith('utf-16') ? utf16(name, 0) : codePage(name);
  }
  if (head[0] !== 0 && head[1] === 0) return utf16('utf-16le', 0);
  if (head[0] === 0 && head[1] !== 0) return utf16('utf-16be', 0);
  return utf8(0, onGuess);
}

function utf8(markBytes: number, onGuess?: () => void): TextEncoding {
  return {
    unitBytes: 1,
    markBytes,
    unitsOf: (bytes) => bytes,
    decoderOf: (bytes) => (start, end) => {
      const text = bytes.toString('utf8', start, end);
      if (!text.includes('\ufffd') || isUtf8(bytes.subarray(start, end))) return text;
      const western = decodeCodePage(new TextDecoder('windows-1252'), bytes.subarray(start, end));
      if (onGuess === undefined || /[^\0-\x7f\ufffd]/.test(text) || NOT_WESTERN.test(western)) {
        const near = Math.max(0, text.indexOf('\ufffd') - 20);
        throw new Refusal(
          `${show(text.slice(near, near + 40))} is not valid UTF-8. Save the file as UTF-8, or name its code page, as in encoding: 'windows-1251'.`,
        );
      }
      onGuess();
      return western;
    },
  };
}

/**
 * What other code pages look like when read as Windows-1252: control characters, long runs of
 * accented letters (Cyrillic, Greek, East Asian), and symbols where a letter belongs (Central European).
 */
const NOT_WESTERN = /[\x80-\x9f]|[^\0-\x7f]{4}|[a-zà-ÿ][³¹¼¾¿±¶Ÿ][a-zà-ÿ]|[£¥¯][a-zà-ÿ]/;

/** Node 20 takes Windows-1252 for Latin-1, and loses the euro sign, unless it is told to stream. */
function decodeCodePage(decoder: TextDecoder, bytes: Buffer): string {
  return decoder.decode(bytes, { stream: true });
}

function codePage(name: string): TextEncoding {
  const decoder = new TextDecoder(name);
  return { ...utf8(0), decoderOf: (bytes) => (start, end) => decodeCodePage(decoder, bytes.subarray(start, end)) };
}

function utf16(name: string, markBytes: number): TextEncoding {
  const littleEndian = (bytes: Buffer): Buffer => {
    const copy = Buffer.from(new Uint8Array(bytes.subarray(0, bytes.length & ~1)).buffer);
    return name === 'utf-16be' ? copy.swap16() : copy;
  };
  return {
    unitBytes: 2,
    markBytes,
    unitsOf: (bytes) => new Uint16Array(littleEndian(bytes).buffer),
    decoderOf(bytes) {
      const ordered = littleEndian(bytes);
      return (start, end) => {
        const text = ordered.toString('utf16le', start * 2, end * 2);
        if (!text.isWellFormed()) throw new Refusal(`${show(text)} is not valid UTF-16. Save the file again.`);
        return text;
      };
    },
  };
}
