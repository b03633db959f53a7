import { writeBytes, type Bytes } from '@statekeep/core';

const SLAB_BYTES = 64 * 1024;

let slab = Buffer.alloc(0);
let memory = slab.buffer;
let used = 0;

/** The two parts as one array, cut from a shared buffer. `Buffer.from` costs several times as much. */
export function arrayOf(prefix: Bytes, rest: Bytes): Uint8Array {
  const length = prefix.length + rest.length;
  if (used + length > slab.length) {
    slab = Buffer.allocUnsafeSlow(Math.max(length, SLAB_BYTES));
    [memory, used] = [slab.buffer, 0];
  }
  const start = used;
  used = writeBytes(slab, writeBytes(slab, start, prefix), rest);
  return new Uint8Array(memory, start, length);
}
