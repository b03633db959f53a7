import { Malformed } from './errors';

/** Reads forward through bytes that arrive in chunks. A length allocates nothing until its bytes have come. */
export class Cursor {
  /** What has arrived and may be unread. Reading on can replace it, but never changes it. */
  bytes: Buffer;
  at = 0;

  constructor(
    first: Buffer,
    private readonly rest?: Iterator<Uint8Array>,
  ) {
    this.bytes = first;
  }

  static over(chunks: Iterable<Uint8Array>): Cursor {
    return new Cursor(Buffer.alloc(0), chunks[Symbol.iterator]());
  }

  get done(): boolean {
    return !this.has(1);
  }

  /** Makes the next `length` bytes lie together in `bytes`. */
  need(length: number): void {
    if (length < 0) throw new Malformed('has a negative length in it');
    if (!this.has(length)) throw new Malformed('is cut short, or has a wrong length in it');
  }

  take(length: number): Buffer {
    const start = this.skip(length);
    return this.bytes.subarray(start, this.at);
  }

  /** Returns where in `bytes` the skipped part starts. */
  skip(length: number): number {
    this.need(length);
    return (this.at += length) - length;
  }

  uintLE(width: number): number {
    const start = this.skip(width);
    return this.bytes.readUIntLE(start, width);
  }

  intBE(width: number): number {
    const start = this.skip(width);
    return this.bytes.readIntBE(start, width);
  }

  peekInt32BE(offset: number): number {
    this.need(offset + 4);
    return this.bytes.readInt32BE(this.at + offset);
  }

  varint(): number {
    for (let value = 0, scale = 1; scale < 2 ** 64; scale *= 128) {
      const byte = this.uintLE(1);
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new Malformed('has a number in it that never ends');
  }

  private has(length: number): boolean {
    let available = this.bytes.length - this.at;
    if (available >= length || !this.rest) return available >= length;
    const parts: Uint8Array[] = [this.bytes.subarray(this.at)];
    while (available < length) {
      const next = this.rest.next();
      if (next.done) return false;
      parts.push(next.value);
      available += next.value.length;
    }
    this.bytes = Buffer.concat(parts, available);
    this.at = 0;
    return true;
  }
}
