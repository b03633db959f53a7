import { toBytes, writeBytes, type Bytes } from '@statekeep/core';

// Lists travel as MessagePack, which Redis's Lua unpacks in C: one argument in place of thousands.
// It knows only the string types, and takes them as bytes. Libraries would write UTF-8 or the binary type.

const FIXSTR = 0xa0;
const STR8 = 0xd9;
const STR16 = 0xda;
const STR32 = 0xdb;
const FIXARRAY = 0x90;
const ARRAY16 = 0xdc;
const ARRAY32 = 0xdd;
const FALSE = 0xc2;

/** Packs `items` one after another, at most `perPack` in each buffer. */
export function pack(items: readonly Bytes[], perPack: number): Buffer[] {
  const packs: Buffer[] = [];
  for (let from = 0; from < items.length; from += perPack) {
    const some = items.slice(from, from + perPack);
    const packed = Buffer.allocUnsafe(some.reduce((sum, { length }) => sum + (length < 256 ? 2 : 5) + length, 0));
    let at = 0;
    for (const item of some) {
      packed[at++] = item.length < 256 ? STR8 : STR32;
      if (item.length < 256) packed[at++] = item.length;
      else at = packed.writeUInt32BE(item.length, at);
      at = writeBytes(packed, at, item);
    }
    packs.push(packed);
  }
  return packs;
}

/** The items of packed Lua arrays, in one list. Lua has `false` for a missing value. */
export function unpack(packs: readonly Buffer[]): (Bytes | undefined)[] {
  const items: (Bytes | undefined)[] = [];
  for (const packed of packs) {
    for (let at = 0; at < packed.length;) {
      const type = packed[at++] as number;
      if (type === STR8) items.push(toBytes(packed, at + 1, (at += 1 + (packed[at] as number))));
      else if ((type & 0xe0) === FIXSTR) items.push(toBytes(packed, at, (at += type - FIXSTR)));
      else if (type === FALSE) items.push(undefined);
      else if (type === STR16) items.push(toBytes(packed, at + 2, (at += 2 + packed.readUInt16BE(at))));
      else if (type === STR32) items.push(toBytes(packed, at + 4, (at += 4 + packed.readUInt32BE(at))));
      else if (type === ARRAY16) at += 2;
      else if (type === ARRAY32) at += 4;
      else if ((type & 0xf0) !== FIXARRAY) throw new RangeError(`A reply holds the MessagePack type ${type}`);
    }
  }
  return items;
}
